package sdkguard

import (
	"context"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// handlerFunc is the form that the SDK's handlers share.
type handlerFunc[Request, Result any] interface {
	~func(context.Context, *Request) (*Result, error)
}

// lastCheck checks what a handler is about to get, and returns that handler's context.
type lastCheck[Request any] func(ctx context.Context, b *policy.Binding, request *Request) (context.Context, *auth.Error)

// kind holds what differs between the kinds of definition D.
type kind[D, Request any] struct {
	kind     rpc.Kind
	describe func(*D) policy.Definition
	check    lastCheck[Request]
}

var (
	toolKind     = &kind[mcp.Tool, mcp.CallToolRequest]{rpc.Tool, describeTool, checkTool}
	promptKind   = &kind[mcp.Prompt, mcp.GetPromptRequest]{rpc.Prompt, describePrompt, checkPrompt}
	resourceKind = &kind[mcp.Resource, mcp.ReadResourceRequest]{rpc.Resource, describeResource, checkResource}
	templateKind = &kind[mcp.ResourceTemplate, mcp.ReadResourceRequest]{rpc.Resource, describeTemplate, checkResource}
)

func checkTool(ctx context.Context, b *policy.Binding, request *mcp.CallToolRequest) (context.Context, *auth.Error) {
	var wereRead bool
	ctx, refusal := b.CheckTool(ctx, func(read bool, _ *rpc.Schema) []byte {
		wereRead = read
		return request.Params.Arguments
	})
	// Only typed handlers get the defaults from the SDK, and every handler must get what its rules have read.
	if defaulter, ok := b.Definition().Signature.(policy.Defaulter); ok && wereRead && refusal == nil {
		request.Params.Arguments = defaulter.WithDefaults(request.Params.Arguments)
	}
	return ctx, refusal
}

func checkPrompt(ctx context.Context, b *policy.Binding, request *mcp.GetPromptRequest) (context.Context, *auth.Error) {
	return b.CheckPrompt(ctx, request.Params.Arguments)
}

func checkResource(ctx context.Context, b *policy.Binding, request *mcp.ReadResourceRequest) (context.Context, *auth.Error) {
	return b.CheckResource(ctx, request.Params.URI, nil)
}

// bindingQuery, passed to a bound handler as its context, asks for the binding instead of running the handler.
type bindingQuery struct {
	context.Context
	found *policy.Binding
}

// bind wraps handler in b's last check. All wrappers for one kind of handler share
// their code, by which bindingOf recognizes them. Inlining would make copies of it.
//
//go:noinline
func bind[H handlerFunc[Request, Result], Request, Result any](b *policy.Binding, check lastCheck[Request], handler H) H {
	if b != nil {
		b.Wrapping(reflectx.FuncIDOf(handler), nil)
	}
	return func(ctx context.Context, request *Request) (_ *Result, err error) {
		if query, ok := ctx.(*bindingQuery); ok {
			query.found = b
			return nil, nil
		}
		defer containPanic(ctx, b, &err)
		ctx, refusal := check(ctx, b, request)
		if refusal != nil {
			return nil, refusal
		}
		return handler(ctx, request)
	}
}

// bindingOf returns nil for a handler that bind did not make.
func bindingOf[D any, H handlerFunc[Request, Result], Request, Result any](t *table[D, H], handler H) *policy.Binding {
	if reflectx.FuncCode(handler) != t.boundCode {
		return nil
	}
	query := new(bindingQuery)
	_, _ = handler(query, nil)
	return query.found
}

// bindAll binds every handler in t, now and whenever the program adds one straight to the server.
func bindAll[D any, H handlerFunc[Request, Result], Request, Result any](p *policy.Policy, t *table[D, H], k *kind[D, Request]) {
	t.boundCode = reflectx.FuncCode(bind[H](nil, nil, nil))
	t.watch(func(definition *D, handler *H) {
		if bindingOf(t, *handler) == nil {
			*handler = bind(p.Adopt(k.kind, k.describe(definition)), k.check, *handler)
		}
	})
}

// bindNotification binds the handler that one of the server's options holds, if it is set.
func bindNotification[P mcp.Params](a *adapter, method string, option *func(context.Context, *mcp.ServerRequest[P])) {
	handler := *option
	if handler == nil {
		return
	}
	b := a.policy.Adopt(rpc.Notification, policy.Definition{Name: method})
	a.notifications[method] = b
	*option = func(ctx context.Context, request *mcp.ServerRequest[P]) {
		defer containPanic(ctx, b, new(error))
		if ctx, refusal := b.CheckNotification(ctx, rpc.EncodeArguments(request.Params)); refusal == nil {
			handler(ctx, request)
		}
	}
}

// bindCompletions puts the last check before the server's CompletionHandler, if it has one.
func (a *adapter) bindCompletions() {
	handler := a.server.options.CompletionHandler
	if handler == nil {
		return
	}
	a.server.options.CompletionHandler = func(ctx context.Context, request *mcp.CompleteRequest) (_ *mcp.CompleteResult, err error) {
		defer containPanic(ctx, a.policy, &err)
		ref := request.Params.Ref
		kind, name := rpc.Resource, ref.URI
		if ref.Type == "ref/prompt" {
			kind, name = rpc.Prompt, ref.Name
		}
		var known map[string]string
		if request.Params.Context != nil {
			known = request.Params.Context.Arguments
		}
		ctx, refusal := a.policy.CheckCompletion(ctx, kind, name, known)
		if refusal != nil {
			return nil, refusal
		}
		return handler(ctx, request)
	}
}
