package mcpguard

import (
	"context"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// installWrappers puts every handler of the server behind the policy, on any transport.
//
// The guard has three layers of middleware. The first notes what mcp-go picked
// the handler by. The middle one, after the middleware that the server had
// before New, decides early and reports refusals. The last stays next to the handler.
func (g *Guard) installWrappers() {
	install[server.ToolHandlerFunc](g, &g.server.ToolMiddleware, mcp.MethodToolsCall, toolRoute, (*Guard).runTool)
	install[server.ResourceHandlerFunc](g, &g.server.ResourceMiddleware, mcp.MethodResourcesRead, resourceRoute, (*Guard).runResource)
	install[server.PromptHandlerFunc](g, &g.server.PromptMiddleware, mcp.MethodPromptsGet, promptRoute, (*Guard).runPrompt)
	g.extension = mcpgo.Extension{
		Hooks:        g.addHooks,
		TaskHooks:    g.gate.AddTaskHooks,
		Complete:     g.checkCompletion,
		RateLimitKey: g.gate.RateLimitKey,
	}
	g.server.CountRegistrations()
	g.server.OnListChanged(g.adoptAnnounced)
	g.refresh()
}

// refresh brings the guard up to date with whatever the program has done to the server.
func (g *Guard) refresh() {
	g.server.Extend(&g.extension)
	g.adoptAll()
}

// runner calls next on behalf of the middle layer.
type runner[Request, Result any] func(g *Guard, ctx context.Context, request Request, next mcpgo.Handler[Request, Result]) (Result, error)

func install[Handler ~func(context.Context, Request) (Result, error), Middleware ~func(Handler) Handler, Request, Result any](
	g *Guard, chain *mcpgo.Chain[Middleware], method mcp.MCPMethod, r *route[Request], run runner[Request, Result],
) {
	chain.Install(
		func(next Handler) Handler { return firstLayer(g, method, r, next) },
		func(next Handler) Handler { return middleLayer(g, r, run, next) },
		func(next Handler) Handler { return lastLayer(g, r, next) },
	)
}

func firstLayer[Request, Result any](g *Guard, method mcp.MCPMethod, r *route[Request], next mcpgo.Handler[Request, Result]) mcpgo.Handler[Request, Result] {
	return func(ctx context.Context, request Request) (none Result, err error) {
		defer g.containPanic(ctx, &err)
		ctx, refusal := g.beginDispatch(ctx, rpc.Message{Method: method, Kind: r.kind, Name: r.name(request)})
		if refusal != nil {
			return none, rpc.ForHandler(refusal)
		}
		return next(ctx, request)
	}
}

// beginDispatch returns a context whose call is for the message that mcp-go has picked a handler for.
func (g *Guard) beginDispatch(ctx context.Context, picked rpc.Message) (context.Context, *auth.Error) {
	if current := g.ownCall(ctx); current.Owns(ctx) && current.Message.Name == picked.Name {
		return ctx, nil
	}
	if refusal := g.checkRoute(ctx, &picked); refusal != nil {
		return nil, refusal
	}
	begun := g.newCall(ctx)
	begun.Message, begun.Ledger = picked, g.gate.LedgerOf(ctx)
	begun.Claim(ctx)
	return begun, nil
}

// dispatchedName returns the name that mcp-go picked the handler by, which middleware may have changed in the request since.
func (g *Guard) dispatchedName(ctx context.Context, carried string) string {
	if current := g.ownCall(ctx); current.Owns(ctx) {
		return current.Message.Name
	}
	return carried
}

func middleLayer[Request, Result any](g *Guard, r *route[Request], run runner[Request, Result], next mcpgo.Handler[Request, Result]) mcpgo.Handler[Request, Result] {
	return func(ctx context.Context, request Request) (result Result, err error) {
		var none Result
		defer g.containPanic(ctx, &err)
		ctx, refusal := admitDispatched(ctx, g, r, request)
		if refusal != nil {
			return none, rpc.ForHandler(refusal)
		}
		result, err = run(g, ctx, request, next)
		refusal = refusalIn(g.ownCall(ctx), result, err)
		if refusal != nil {
			return none, g.handlerRefused(ctx, refusal)
		}
		return result, err
	}
}

// admitDispatched decides where the gate has not, so that no later middleware runs for a call that will be refused.
func admitDispatched[Request any](ctx context.Context, g *Guard, r *route[Request], request Request) (context.Context, *auth.Error) {
	current := g.ownCall(ctx)
	if current.Owns(ctx) {
		if admission := current.Admission.Load(); admission != nil && admission.Caller == identity.Caller(ctx) {
			return ctx, nil
		}
	}
	message := r.describe(request, g.dispatchedName(ctx, r.name(request)))
	if !current.Owns(ctx) {
		// Middleware has replaced the context.
		current = g.newCall(ctx)
		current.Message = message
		current.Claim(ctx)
		ctx = current
	}
	ctx = g.withLocalCaller(ctx)
	return ctx, g.admitEarly(ctx, current, &message)
}

// lastLayer answers a bindingQuery for its handler, so that a second guard's last layer sees through it.
//
//go:noinline
func lastLayer[Request, Result any](g *Guard, r *route[Request], handler mcpgo.Handler[Request, Result]) mcpgo.Handler[Request, Result] {
	return func(ctx context.Context, request Request) (none Result, _ error) {
		if query, ok := ctx.(*bindingQuery); ok {
			query.found = bindingOf(handler)
			return none, nil
		}
		// A hook or middleware may have added handlers for this one to look up.
		g.adoptNew(server.ClientSessionFromContext(ctx))
		carried := r.name(request)
		name := g.dispatchedName(ctx, carried)
		if carried != name {
			// A handler that serves several names acts on the one that the request has now.
			if refusal := g.checkRenamed(ctx, r.describe(request, carried)); refusal != nil {
				return none, rpc.ForHandler(refusal)
			}
		}
		bound := bindingOf(handler)
		if bound.own(g, name) != nil || bound.servesTemplate(g, name) {
			return handler(ctx, request)
		}
		return runChecked(ctx, g.bindForCall(ctx, r.kind, name, reflectx.FuncIDOf(handler)), r, handler, request)
	}
}

// servesTemplate reports whether g bound the handler, which may be nil, to a template that covers uri.
func (b *binding) servesTemplate(g *Guard, uri string) bool {
	for ; b != nil; b = b.inner {
		if b.guard == g && covers(b.definition.Template, uri) {
			return true
		}
	}
	return false
}

// checkRenamed applies the rules of the name that middleware has given a request, if that name has any meaning here.
func (g *Guard) checkRenamed(ctx context.Context, message rpc.Message) *auth.Error {
	p := g.planFor(ctx, &message)
	if p.items == 0 && len(p.requirements) == 0 && (message.Kind != rpc.Tool || !g.denied.has(message.Name)) {
		return nil
	}
	return g.apply(g.withLocalCaller(ctx), &message, &p).refusal
}

// bindForCall binds a handler that mcp-go picked by name and that is not bound in place: a brand-new one, or one of a session that is not the gate's.
func (g *Guard) bindForCall(ctx context.Context, kind rpc.Kind, name string, handler reflectx.FuncID) *binding {
	session := sessionOf(ctx)
	var candidates []item
	if found, ok := g.find(session, kind, name); ok {
		candidates = append(candidates, found)
	}
	if kind == rpc.Resource {
		candidates = append(candidates, g.templatesFor(session, name)...)
	}
	// If the handler has been replaced meanwhile, its definition is gone, and with it any claim to be read-only.
	b := &binding{guard: g, kind: kind, definition: definitionNamed(name), wraps: handler, serial: g.bindings.Add(1)}
	if i := slices.IndexFunc(candidates, func(it item) bool { return it.handler == handler || it.binding != nil && it.binding.wraps == handler }); i >= 0 {
		b.definition, b.inSession = candidates[i].Definition, candidates[i].inSession
	}
	return b
}

func (g *Guard) newCall(ctx context.Context) *call.Call {
	return &call.Call{Context: ctx, Shared: g.shared}
}

// ownCall returns the call that ctx belongs to, unless it is another guard's.
func (g *Guard) ownCall(ctx context.Context) *call.Call {
	if current := call.From(ctx); current != nil && current.Shared == g.shared {
		return current
	}
	return nil
}
