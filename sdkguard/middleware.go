package sdkguard

import (
	"bytes"
	"context"
	"net/http"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// messageKey is the context key of the *messageContext of the message that the SDK is handling.
type messageKey struct{}

// messageContext is the SDK's context for one message, joined with the values of the request that brought it.
//
// In a session, the SDK's context descends from the one that opened the session, so
// it cannot say who is calling now. It supplies cancellation and the SDK's own values.
type messageContext struct {
	joinedContext
	session mcp.Session
	// bypassed is set if the message came over HTTP without passing the gate.
	bypassed bool
}

func (c *messageContext) Value(key any) any {
	if key == (messageKey{}) {
		return c
	}
	return c.joinedContext.Value(key)
}

// BypassesGate reports whether ctx belongs to a message that came over HTTP without passing the gate.
func (*adapter) BypassesGate(ctx context.Context) bool {
	message, ok := ctx.Value(messageKey{}).(*messageContext)
	return ok && message.bypassed
}

// AnswersUnknownNames is true, since receiving middleware sees every request.
func (*adapter) AnswersUnknownNames() bool { return true }

// Dispatching is always true, since the SDK gives nobody a handler to call directly.
func (*adapter) Dispatching(context.Context) bool { return true }

// middleware gives each message its caller, decides on it unless the gate has, and screens its result.
func (a *adapter) middleware(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (result mcp.Result, err error) {
		if outer, ok := ctx.Value(messageKey{}).(*messageContext); ok && outer.session == request.GetSession() {
			return next(ctx, method, request) // A newer layer of this middleware has seen the message.
		}
		defer func() {
			if value := recover(); value != nil {
				result = nil
				err = wireError(a.policy.Panicked(ctx, value))
			}
		}()
		gated := a.gatedRequest(ctx, request)
		if gated != nil {
			var release func()
			ctx, release = gated.enter(ctx, request.GetSession())
			defer release()
		} else {
			ctx = a.enterWithoutGate(ctx, request)
			if refusal := a.admitWithoutGate(ctx, method, request); refusal != nil {
				return nil, wireError(refusal)
			}
		}
		current := a.policy.Call(ctx)
		result, err = a.handle(ctx, current, method, request, next)
		refusal := refusalIn(current, result, err)
		if refusal == nil {
			tryEncoding(result)
			return result, err
		}
		refusal = a.policy.HandlerRefused(ctx, refusal)
		if gated != nil && current.Message.ID != nil && policy.NeedsChallenge(ctx, refusal) {
			gated.request.Refuse(refusal)
		}
		return nil, wireError(refusal)
	}
}

// enterWithoutGate begins the call for a message from stdio or from a session that the program has connected itself.
// Such a session has one caller, from the context that it was connected with. If that is
// an HTTP request's context, later messages would run as that request's user, so all are refused.
func (a *adapter) enterWithoutGate(ctx context.Context, request mcp.Request) context.Context {
	overHTTP := request.GetExtra() != nil && request.GetExtra().Header != nil || ctx.Value(http.ServerContextKey) != nil || call.AtGate(ctx) != nil
	return a.policy.Enter(&messageContext{joinedContext: joinedContext{ctx, context.Background()}, session: request.GetSession(), bypassed: overHTTP})
}

// admitWithoutGate makes the early decision that the gate would have made.
func (a *adapter) admitWithoutGate(ctx context.Context, method string, request mcp.Request) *auth.Error {
	current := a.policy.Call(ctx)
	message := &current.Message
	// Reading the message as the gate does keeps the two from differing.
	unreadable := message.Read(rpc.EncodeArguments(map[string]any{"id": 0, "method": method, "params": request.GetParams()}))
	if refusal := a.policy.RefuseBypass(ctx, message); refusal != nil {
		return refusal
	}
	if unreadable != nil {
		a.policy.Refused(ctx, message, unreadable)
		return unreadable
	}
	if toolCall, ok := request.(*mcp.CallToolRequest); ok {
		// The last check compares bytes, and encoding has changed their spacing.
		message.Arguments = bytes.Clone(toolCall.Params.Arguments)
	}
	return a.policy.AdmitCall(ctx, current, message)
}

// handle calls next, with the treatment that the method needs.
func (a *adapter) handle(ctx context.Context, current *call.Call, method string, request mcp.Request, next mcp.MethodHandler) (mcp.Result, error) {
	switch method {
	case rpc.MethodCallTool, rpc.MethodGetPrompt, rpc.MethodReadResource:
		return a.withSealedState(ctx, &current.Message, request, next)
	case rpc.MethodListTools, rpc.MethodListPrompts, rpc.MethodListResources, rpc.MethodListTemplates:
		if a.policy.FiltersList(ctx, current) {
			return a.filterList(ctx, method, request, next)
		}
	}
	result, err := next(ctx, method, request)
	handshake, ok := result.(*mcp.InitializeResult)
	if ok && a.stateless && current.Request != nil && handshake != nil && handshake.Capabilities != nil && handshake.Capabilities.Resources != nil {
		handshake.Capabilities.Resources.Subscribe = false // A subscription needs a session.
	}
	return result, err
}
