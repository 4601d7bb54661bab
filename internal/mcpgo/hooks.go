package mcpgo

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// addHooks adds to the program's own hooks, which other servers may share.
func (a *Adapter) addHooks(hooks *server.Hooks) {
	// These two come first, before any hook of the program's can act or send a message.
	hooks.OnRequestInitialization = slices.Insert(hooks.OnRequestInitialization, 0, a.screenHook)
	hooks.OnBeforeAny = slices.Insert(hooks.OnBeforeAny, 0, a.claimMessage)
	// This one comes first so that the program's hooks see what the client will.
	hooks.OnSuccess = slices.Insert(hooks.OnSuccess, 0, a.screenResult)
	hooks.AddBeforeAny(a.beforeTaskRequest)
	hooks.AddOnError(a.raiseToHTTP)
	hooks.AddOnError(a.afterTaskError)
	a.addListHooks(hooks)
}

// claimMessage lets the gate's call tell its own message from those that handlers send.
func (a *Adapter) claimMessage(ctx context.Context, _ any, method mcp.MCPMethod, _ any) {
	current := a.policy.Call(ctx)
	if current != nil && current.Request != nil && current.Message.Method == string(method) && a.server.Serves(ctx) {
		claim(ctx, current)
	}
}

func (a *Adapter) screenHook(ctx context.Context, _, raw any) error {
	body, _ := raw.(json.RawMessage)
	if !a.server.Serves(ctx) || wasForwarded(a.policy.Call(ctx), body) {
		return nil
	}
	if refusal := a.screenLocal(ctx, body); refusal != nil {
		return refusal
	}
	return nil
}

// wasForwarded reports whether body is the very slice that the gate gave mcp-go for current, which may be nil.
func wasForwarded(current *call.Call, body []byte) bool {
	return current != nil && len(body) > 0 && len(current.Body) == len(body) && &current.Body[0] == &body[0]
}

// screenLocal makes the checks that no wrapper can make, for a message that did not come through the gate.
func (a *Adapter) screenLocal(ctx context.Context, body []byte) *auth.Error {
	a.prepare()
	a.Sync(ctx)
	var message rpc.Message
	unreadable := message.Read(body)
	switch {
	case a.BypassesGate(ctx) && (unreadable != nil || message.AsTask || !answeredWithoutGate[message.Method]):
		return a.policy.RefuseBypass(ctx, &message)
	case message.Method != rpc.MethodCallTool && !strings.HasPrefix(message.Method, "tasks/"):
		return nil
	case unreadable != nil:
		return unreadable
	case message.AsTask && a.server.GetTool(message.Name) == nil:
		// A task tool's last check would come after its task has been made.
		return a.policy.Decide(a.policy.Enter(ctx), &message)
	case namesTask(message.Method) && taskQueryOf(ctx) == nil:
		return a.checkTask(a.policy.Enter(ctx), message.TaskID, false)
	}
	return nil
}

// answeredWithoutGate holds the methods that are not refused at once when they bypass
// the gate. Lists come back empty, and the middleware refuses calls with their proper code.
var answeredWithoutGate = map[string]bool{
	rpc.MethodInitialize:    true,
	rpc.MethodPing:          true,
	rpc.MethodDiscover:      true,
	rpc.MethodListTools:     true,
	rpc.MethodListPrompts:   true,
	rpc.MethodListResources: true,
	rpc.MethodListTemplates: true,
	rpc.MethodListTasks:     true,
	rpc.MethodCallTool:      true,
	rpc.MethodGetPrompt:     true,
	rpc.MethodReadResource:  true,
}

func (a *Adapter) screenResult(ctx context.Context, _ any, _ mcp.MCPMethod, request, result any) {
	if !a.server.Serves(ctx) {
		return
	}
	a.afterTaskQuery(ctx, request, result)
	handshake, ok := result.(*mcp.InitializeResult)
	if ok && a.options.Stateless && a.cameThroughGate(ctx) && handshake.Capabilities.Resources != nil {
		handshake.Capabilities.Resources.Subscribe = false
	}
}

// BypassesGate reports whether ctx belongs to a request that came over HTTP and that no gate has checked.
// The program's own HTTP handler may still call in, through a started in-process client or by naming a caller.
func (*Adapter) BypassesGate(ctx context.Context) bool {
	// A protected route has a caller, but nothing has checked the sessions of an mcp-go server that is mounted there.
	if gated := call.AtGate(ctx); gated != nil && gated.Message.Kind != rpc.Route {
		return false
	}
	origin := OriginOf(ctx)
	return origin == Network || origin == Unknown && identity.Caller(ctx) == nil && ctx.Value(http.ServerContextKey) != nil
}

// AnswersUnknownNames is false, since mcp-go runs middleware only after it has found a handler.
func (*Adapter) AnswersUnknownNames() bool { return false }

// Dispatching reports whether mcp-go is handling a message in ctx.
func (*Adapter) Dispatching(ctx context.Context) bool { return server.ServerFromContext(ctx) != nil }
