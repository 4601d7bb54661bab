package transport

import (
	"context"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// needsSession lists every request method that the gate knows how to guard,
// and whether it is meaningless without a session before 2026-07-28. A method
// that a later mcp-go adds stays refused until it is listed here.
var needsSession = map[mcp.MCPMethod]bool{
	mcp.MethodInitialize:             false,
	mcp.MethodPing:                   false,
	mcp.MethodServerDiscover:         false,
	mcp.MethodToolsList:              false,
	mcp.MethodToolsCall:              false,
	mcp.MethodPromptsList:            false,
	mcp.MethodPromptsGet:             false,
	mcp.MethodResourcesList:          false,
	mcp.MethodResourcesTemplatesList: false,
	mcp.MethodResourcesRead:          false,
	mcp.MethodCompletionComplete:     false,
	mcp.MethodSubscriptionsListen:    false,
	mcp.MethodSetLogLevel:            true,
	mcp.MethodResourcesSubscribe:     true,
	mcp.MethodResourcesUnsubscribe:   true,
	mcp.MethodTasksList:              true,
	mcp.MethodTasksGet:               true,
	mcp.MethodTasksResult:            true,
	mcp.MethodTasksCancel:            true,
}

// findSessionOf checks that the gate knows message's method, and finds its session.
func (x *exchange) findSessionOf(message *rpc.Message) *auth.Error {
	required, known := needsSession[message.Method]
	switch {
	case x.caller == nil && (required || message.AsTask || !known && message.ID != nil):
		return rule.NoCaller()
	case x.caller == nil && message.Method == mcp.MethodSubscriptionsListen && message.Resources == nil:
		// A challenge would send a client that only uses public tools to sign in.
		return rpc.Refusef(auth.ReasonUnknownMethod, "only a caller who has signed in can listen")
	case message.Method == "":
		required = true // An answer to a request that the server made in a session.
	case message.AsTask:
		required = true
	case !known && message.ID != nil:
		return rpc.Refusef(auth.ReasonUnknownMethod, "method %.100q not found", message.Method)
	}
	switch {
	case x.modern || message.Method == mcp.MethodInitialize:
		return nil
	case x.gate.Stateless:
		return refuseWithoutSessions(message)
	}
	return x.findSession(required)
}

// refuseWithoutSessions refuses what a stateless server could only acknowledge and then forget.
func refuseWithoutSessions(message *rpc.Message) *auth.Error {
	switch message.Method {
	case mcp.MethodResourcesSubscribe, mcp.MethodResourcesUnsubscribe:
		return rpc.Refusef(auth.ReasonUnknownMethod, "%s needs a session, and this server keeps none (MCP_SESSION_MODE); use protocol version 2026-07-28", message.Method)
	case "":
		return rpc.Refusef(auth.ReasonSessionRequired, "an answer needs a session, and this server keeps none (MCP_SESSION_MODE)")
	default:
		return nil
	}
}

// dispatch serves a message that has passed the policy.
func (x *exchange) dispatch(body []byte) *auth.Error {
	message := &x.call.Message
	switch {
	case x.caller == nil:
	case message.AsTask:
		return x.createTask(body)
	case message.ID != nil && strings.HasPrefix(string(message.Method), "tasks/"):
		return x.queryTasks(body)
	case message.Method == mcp.MethodSubscriptionsListen:
		return x.listen(body)
	case x.modern, x.gate.Stateless:
	case message.Method == mcp.MethodInitialize:
		return x.initialize(body)
	case message.Method == mcp.MethodResourcesSubscribe, message.Method == mcp.MethodResourcesUnsubscribe:
		return x.subscribe(body)
	}
	x.forward(x.ctx, body)
	return nil
}

// initialize opens a session, which displaces another only if mcp-go accepts the handshake.
func (x *exchange) initialize(body []byte) (refusal *auth.Error) {
	sessions := x.gate.sessions
	if x.session, refusal = sessions.open(x.ctx, x.caller); refusal != nil {
		return refusal
	}
	defer x.gate.ids.handOver(x.session.id)()
	x.forward(x.ctx, body)
	// A client that hangs up must not escape the limit.
	ctx := context.WithoutCancel(x.ctx)
	if x.response.Header().Get(sessionHeader) == "" {
		return sessions.end(ctx, x.session.id)
	}
	return sessions.makeRoom(ctx, x.session.id)
}

// findSession sets x.session if the request names the caller's own. A
// stranger's session is ignored, as though the header had not been sent.
func (x *exchange) findSession(required bool) (refusal *auth.Error) {
	if x.caller == nil && required {
		return rule.NoCaller()
	}
	if id := first(x.request.Header[sessionHeader]); id != "" && x.caller != nil {
		if x.session, refusal = x.gate.sessions.find(x.ctx, id, x.caller); refusal != nil {
			return refusal
		}
	}
	if x.session != nil {
		x.call.Session = x.gate.Server.Session(x.session.id)
	}
	if required && x.session == nil {
		return rpc.Refusef(auth.ReasonSessionRequired, "Mcp-Session-Id required")
	}
	return nil
}
