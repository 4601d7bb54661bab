package mcpgo

import (
	"context"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// installMiddleware adds three layers to each of mcp-go's chains:
//
//   - The first notes the name by which mcp-go picked the handler.
//   - The middle one follows the middleware that the server already has. It decides
//     early if the gate has not, and reports the handler's refusals.
//   - The last stays next to the handler, and makes the last check for one that is not bound.
func (a *Adapter) installMiddleware() {
	install[server.ToolHandlerFunc](a, &a.server.ToolMiddleware, toolRoute, (*Adapter).runTool)
	install[server.ResourceHandlerFunc](a, &a.server.ResourceMiddleware, resourceRoute, (*Adapter).runResource)
	install[server.PromptHandlerFunc](a, &a.server.PromptMiddleware, promptRoute, (*Adapter).runPrompt)
}

// runner calls next on behalf of the middle layer.
type runner[Request, Result any] func(a *Adapter, ctx context.Context, request Request, next Handler[Request, Result]) (Result, error)

func install[H ~func(context.Context, Request) (Result, error), Middleware ~func(H) H, Request, Result any](
	a *Adapter, chain *Chain[Middleware], r *route[Request], run runner[Request, Result],
) {
	chain.Install(
		func(next H) H { return firstLayer(a, r, next) },
		func(next H) H { return middleLayer(a, r, run, next) },
		func(next H) H { return lastLayer(a, r, next) },
	)
}

func firstLayer[Request, Result any](a *Adapter, r *route[Request], next Handler[Request, Result]) Handler[Request, Result] {
	return func(ctx context.Context, request Request) (none Result, err error) {
		defer a.containPanic(ctx, &err)
		ctx, refusal := a.beginDispatch(ctx, rpc.Message{Method: r.method, Kind: r.kind, Name: r.name(request)})
		if refusal != nil {
			return none, handlerError(refusal)
		}
		return next(ctx, request)
	}
}

// beginDispatch returns a context whose call is for the message that mcp-go has picked a handler for.
func (a *Adapter) beginDispatch(ctx context.Context, picked rpc.Message) (context.Context, *auth.Error) {
	if current := a.policy.Call(ctx); owns(ctx, current) && current.Message.Name == picked.Name {
		return ctx, nil
	}
	begun := a.policy.NewCall(ctx)
	begun.Message = picked
	if refusal := a.policy.RefuseBypass(ctx, &begun.Message); refusal != nil {
		return nil, refusal
	}
	begun.Ledger = a.tasks.startedBy(server.RequestProtocolInfoFromContext(ctx))
	claim(ctx, begun)
	return begun, nil
}

// dispatchedName returns the name by which mcp-go picked the handler. Middleware may since have changed the one that the request carries.
func (a *Adapter) dispatchedName(ctx context.Context, carried string) string {
	if current := a.policy.Call(ctx); owns(ctx, current) {
		return current.Message.Name
	}
	return carried
}

func middleLayer[Request, Result any](
	a *Adapter, r *route[Request], run runner[Request, Result], next Handler[Request, Result],
) Handler[Request, Result] {
	return func(ctx context.Context, request Request) (result Result, err error) {
		var none Result
		defer a.containPanic(ctx, &err)
		ctx, refusal := admitDispatched(ctx, a, r, request)
		if refusal != nil {
			return none, handlerError(refusal)
		}
		result, err = run(a, ctx, request, next)
		refusal = refusalIn(a.policy.Call(ctx), result, err)
		if refusal != nil {
			return none, handlerError(a.policy.HandlerRefused(ctx, refusal))
		}
		return result, err
	}
}

// admitDispatched decides if the gate has not, so that no later middleware runs for a call that will be refused.
func admitDispatched[Request any](ctx context.Context, a *Adapter, r *route[Request], request Request) (context.Context, *auth.Error) {
	current := a.policy.Call(ctx)
	if owns(ctx, current) {
		if admission := current.Admission.Load(); admission != nil && admission.Caller == identity.Caller(ctx) {
			return ctx, nil
		}
	}
	message := r.describe(request, a.dispatchedName(ctx, r.name(request)))
	if !owns(ctx, current) {
		// Middleware has replaced the context.
		current = a.policy.NewCall(ctx)
		current.Message = message
		claim(ctx, current)
		ctx = current
	}
	ctx = a.policy.WithLocalCaller(ctx)
	return ctx, a.policy.AdmitCall(ctx, current, &message)
}

// lastLayer passes a bindingQuery on to its handler, so that a second guard's last layer sees through it.
//
//go:noinline
func lastLayer[Request, Result any](a *Adapter, r *route[Request], handler Handler[Request, Result]) Handler[Request, Result] {
	return func(ctx context.Context, request Request) (none Result, _ error) {
		if query, ok := ctx.(*bindingQuery); ok {
			query.found = bindingOf(handler)
			return none, nil
		}
		// A hook or middleware may have added handlers that this one will look up.
		a.adoptNew(ctx)
		carried := r.name(request)
		name := a.dispatchedName(ctx, carried)
		if carried != name {
			if refusal := a.policy.CheckRenamed(ctx, r.describe(request, carried)); refusal != nil {
				return none, handlerError(refusal)
			}
		}
		bound := bindingOf(handler)
		if a.policy.Own(bound, name) != nil || a.policy.OwnsTemplate(bound, name) {
			return handler(ctx, request)
		}
		return runChecked(ctx, a, a.bindForCall(ctx, r.kind, name, reflectx.FuncIDOf(handler)), r, handler, request)
	}
}

// bindForCall binds a handler that is not bound in place: one that was just added, or one of a session that is not the gate's.
func (a *Adapter) bindForCall(ctx context.Context, kind rpc.Kind, name string, handler reflectx.FuncID) *policy.Binding {
	var candidates []policy.Item
	if found, ok := a.Find(ctx, kind, name); ok {
		candidates = append(candidates, found)
	}
	if kind == rpc.Resource {
		candidates = append(candidates, a.Templates(ctx, name)...)
	}
	// If the handler has been replaced meanwhile, its definition is gone, and it no longer counts as read-only.
	serving := policy.Item{Definition: policy.Definition{Name: name}}
	for _, it := range candidates {
		if it.Handler == handler || it.Binding.Wraps(handler) {
			serving = it
			break
		}
	}
	b := a.policy.Bind(kind, serving.Definition, serving.InSession)
	b.Wrapping(handler, nil)
	return b
}
