package mcpgo

import (
	"context"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// bindingQuery, passed to a bound handler as its context, asks for the binding instead of running the handler.
// The binding thus travels with the handler, wherever the program registers or calls it.
type bindingQuery struct {
	context.Context
	found *policy.Binding
	// unwrapped, if set, points to a handler variable that receives the handler inside.
	unwrapped any
}

// bind wraps handler in b's last check. All wrappers for one kind of handler share
// their code, by which bindingOf recognizes them. Inlining would make copies of it.
//
//go:noinline
func bind[Request, Result any](a *Adapter, b *policy.Binding, r *route[Request], handler Handler[Request, Result]) Handler[Request, Result] {
	if b != nil {
		b.Wrapping(reflectx.FuncIDOf(handler), bindingOf(handler))
	}
	return func(ctx context.Context, request Request) (none Result, _ error) {
		if query, ok := ctx.(*bindingQuery); ok {
			query.found = b
			if unwrapped, ok := query.unwrapped.(*Handler[Request, Result]); ok {
				*unwrapped = handler
			}
			return none, nil
		}
		return runChecked(ctx, a, b, r, handler, request)
	}
}

func runChecked[Request, Result any](
	ctx context.Context, a *Adapter, b *policy.Binding, r *route[Request], handler Handler[Request, Result], request Request,
) (none Result, _ error) {
	ctx, refusal := r.check(a, ctx, b, &request)
	if refusal != nil {
		return none, handlerError(refusal)
	}
	return handler(ctx, request)
}

// bindingOf returns nil for a handler that bind did not make.
func bindingOf[Request, Result any](handler Handler[Request, Result]) *policy.Binding {
	if !boundCode[reflectx.FuncCode(handler)] {
		return nil
	}
	var none Request
	query := new(bindingQuery)
	_, _ = handler(query, none)
	return query.found
}

// unwrap removes the wrapper that this guard gave handler under name, since a new rule is about to replace that one.
func unwrap[Request, Result any](a *Adapter, name string, handler Handler[Request, Result]) Handler[Request, Result] {
	inside := handler
	if b := bindingOf(handler); b != nil && a.policy.Own(b, name) == b {
		var none Request
		_, _ = handler(&bindingQuery{unwrapped: &inside}, none)
	}
	return inside
}

// boundCode holds the code of the handlers that answer a bindingQuery.
var boundCode map[uintptr]bool

func init() {
	boundCode = map[uintptr]bool{
		reflectx.FuncCode(bind[mcp.CallToolRequest, *mcp.CallToolResult](nil, nil, nil, nil)):        true,
		reflectx.FuncCode(bind[mcp.CallToolRequest, *mcp.CreateTaskResult](nil, nil, nil, nil)):      true,
		reflectx.FuncCode(bind[mcp.GetPromptRequest, *mcp.GetPromptResult](nil, nil, nil, nil)):      true,
		reflectx.FuncCode(bind[mcp.ReadResourceRequest, []mcp.ResourceContents](nil, nil, nil, nil)): true,
		reflectx.FuncCode(lastLayer[mcp.CallToolRequest, *mcp.CallToolResult](nil, nil, nil)):        true,
		reflectx.FuncCode(lastLayer[mcp.GetPromptRequest, *mcp.GetPromptResult](nil, nil, nil)):      true,
		reflectx.FuncCode(lastLayer[mcp.ReadResourceRequest, []mcp.ResourceContents](nil, nil, nil)): true,
		reflectx.FuncCode(bindNotification(nil, nil)):                                                true,
	}
}

// bindNotification is bind for a handler that returns nothing.
//
//go:noinline
func bindNotification(b *policy.Binding, handler server.NotificationHandlerFunc) server.NotificationHandlerFunc {
	if b != nil {
		b.Wrapping(reflectx.FuncIDOf(handler), notificationBindingOf(handler))
	}
	return func(ctx context.Context, notification mcp.JSONRPCNotification) {
		if query, ok := ctx.(*bindingQuery); ok {
			query.found = b
		} else if ctx, refusal := b.CheckNotification(ctx, rpc.EncodeArguments(notification.Params)); refusal == nil {
			handler(ctx, notification)
		}
	}
}

func notificationBindingOf(handler server.NotificationHandlerFunc) *policy.Binding {
	if !boundCode[reflectx.FuncCode(handler)] {
		return nil
	}
	query := new(bindingQuery)
	handler(query, mcp.JSONRPCNotification{})
	return query.found
}
