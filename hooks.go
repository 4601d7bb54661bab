package mcpguard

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
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// addHooks adds to the program's own hooks, which other servers may share.
func (g *Guard) addHooks(hooks *server.Hooks) {
	// These two come first, before any hook of the program's can act or send a message of its own.
	hooks.OnRequestInitialization = slices.Insert(hooks.OnRequestInitialization, 0, g.screenMessage)
	hooks.OnBeforeAny = slices.Insert(hooks.OnBeforeAny, 0, g.claimMessage)
	hooks.AddOnError(func(ctx context.Context, id any, method mcp.MCPMethod, request any, err error) {
		if g.server.Serves(ctx) {
			g.raiseToHTTP(ctx, id, method, request, err)
		}
	})
	hooks.AddAfterListTools(emptyPastGate[mcp.ListToolsRequest](g, mcp.ListToolsResult{Tools: []mcp.Tool{}}))
	hooks.AddAfterListPrompts(emptyPastGate[mcp.ListPromptsRequest](g, mcp.ListPromptsResult{Prompts: []mcp.Prompt{}}))
	hooks.AddAfterListResources(emptyPastGate[mcp.ListResourcesRequest](g, mcp.ListResourcesResult{Resources: []mcp.Resource{}}))
	hooks.AddAfterListResourceTemplates(emptyPastGate[mcp.ListResourceTemplatesRequest](g, mcp.ListResourceTemplatesResult{ResourceTemplates: []mcp.ResourceTemplate{}}))
	hooks.AddAfterListTasks(emptyPastGate[mcp.ListTasksRequest](g, mcp.ListTasksResult{Tasks: []mcp.Task{}}))
	g.addListHooks(hooks)
	g.gate.AddHooks(hooks)
}

// claimMessage lets the gate's call tell its own message from those that handlers send.
func (g *Guard) claimMessage(ctx context.Context, _ any, method mcp.MCPMethod, _ any) {
	if current := g.ownCall(ctx); current != nil && current.Request != nil && current.Message.Method == method && g.server.Serves(ctx) {
		current.Claim(ctx)
	}
}

// screenMessage does for a message from stdio, a handler or the program what the gate does for its own.
func (g *Guard) screenMessage(ctx context.Context, _, raw any) error {
	body, _ := raw.(json.RawMessage)
	if !g.server.Serves(ctx) || g.ownCall(ctx).Forwarded(body) {
		return nil
	}
	policy{g}.Prepare()
	g.adoptNew(sessionOf(ctx))
	g.adoptNotifications()
	var message rpc.Message
	refusal := message.Read(body)
	switch {
	case bypassesGate(ctx) && (refusal != nil || message.AsTask || !answeredWithoutGate[message.Method]):
		refusal = g.checkRoute(ctx, &message)
	case message.Method != mcp.MethodToolsCall && !strings.HasPrefix(string(message.Method), "tasks/"):
		return nil
	case refusal != nil:
	case message.AsTask && g.server.GetTool(message.Name) == nil:
		// The last check would come too late to keep a task from being made.
		admitted := policy{g}.Enter(ctx)
		refusal = g.apply(admitted, &message, new(g.planFor(admitted, &message))).refusal
	default:
		refusal = g.gate.CheckTask(policy{g}.Enter(ctx), &message)
	}
	if refusal != nil {
		return refusal
	}
	return nil
}

// answeredWithoutGate holds the methods that are not refused at once when they
// bypass the gate. Lists come back empty, and the middleware refuses calls with their proper code.
var answeredWithoutGate = map[mcp.MCPMethod]bool{
	mcp.MethodInitialize:             true,
	mcp.MethodPing:                   true,
	mcp.MethodServerDiscover:         true,
	mcp.MethodToolsList:              true,
	mcp.MethodPromptsList:            true,
	mcp.MethodResourcesList:          true,
	mcp.MethodResourcesTemplatesList: true,
	mcp.MethodTasksList:              true,
	mcp.MethodToolsCall:              true,
	mcp.MethodPromptsGet:             true,
	mcp.MethodResourcesRead:          true,
}

// bypassesGate reports whether ctx belongs to a request that came over HTTP and that no gate has checked.
// The program's own HTTP handler may still call in, through a started in-process client or by naming a caller.
func bypassesGate(ctx context.Context) bool {
	if call.AtGate(ctx) != nil {
		return false
	}
	origin := mcpgo.OriginOf(ctx)
	return origin == mcpgo.Network || origin == mcpgo.Unknown && identity.Caller(ctx) == nil && ctx.Value(http.ServerContextKey) != nil
}

// checkRoute refuses a message that bypasses the gate.
func (g *Guard) checkRoute(ctx context.Context, message *rpc.Message) *auth.Error {
	if !bypassesGate(ctx) {
		return nil
	}
	g.warnOnce("bypass", "a request came over HTTP without passing the guard, and nothing runs for it; serve with Guard.Run or Guard.Handler")
	refusal := &auth.Error{Reason: auth.ReasonMissingToken, Message: "authentication required: this route bypasses the guard; serve with Guard.Run or Guard.Handler"}
	g.audit(ctx, message, "", refusal)
	return refusal
}

// withLocalCaller gives a call from this machine its caller, where no credential is asked for.
func (g *Guard) withLocalCaller(ctx context.Context) context.Context {
	if g.config.unprotected() && identity.Caller(ctx) == nil && !bypassesGate(ctx) {
		return auth.NewContext(ctx, identity.Local())
	}
	return ctx
}

// emptyPastGate returns the hook that puts empty in the place of a list that was asked for past the gate.
func emptyPastGate[Request, List any](g *Guard, empty List) func(context.Context, any, *Request, *List) {
	return func(ctx context.Context, _ any, _ *Request, list *List) {
		if g.server.Serves(ctx) && bypassesGate(ctx) {
			*list = empty
		}
	}
}
