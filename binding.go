package mcpguard

import (
	"bytes"
	"context"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// binding ties one handler to its name and its rule. The handler is wrapped in
// the last check, so the tie holds whoever calls it and whatever name a request carries.
type binding struct {
	guard *Guard
	kind  rpc.Kind
	// definition is the one that the handler had when it was bound.
	definition mcpgo.Definition
	// declared is the rule that an Add method gave, or nil for a handler that was added straight to the server.
	declared  *entry
	inSession bool
	// serial grows with each binding, so that a handler can be told from those that it replaced.
	serial uint64
	// wraps is the handler inside, and inner its own binding if it had one under another name or guard.
	wraps reflectx.FuncID
	inner *binding
	// removed holds the name's rules from when the handler was removed, for whoever still calls it.
	removed atomic.Pointer[[]*entry]
	// wasRemoved is its slot's, or nil if declared is.
	wasRemoved *atomic.Bool
	schema     atomic.Pointer[readSchema]
}

// route is what differs between the kinds of handler.
type route[Request any] struct {
	kind rpc.Kind
	// name returns the name or URI that a request carries.
	name func(Request) string
	// describe returns the request as a handler would read it, under the name that it was sent to.
	describe func(request Request, name string) rpc.Message
	// check is the last check. It returns the handler's context, and may bring the request in line with what it checked.
	check func(ctx context.Context, b *binding, request *Request) (context.Context, *auth.Error)
}

// bindingQuery, passed to a bound handler as its context, asks for the binding instead of running it.
type bindingQuery struct {
	context.Context
	found *binding
	// unwrapped, if set, points to a handler variable that gets the handler inside.
	unwrapped any
}

// unwrap takes off the wrapper that g gave handler under name, since the new rule is meant to replace that one.
func unwrap[Request, Result any](g *Guard, name string, handler mcpgo.Handler[Request, Result]) mcpgo.Handler[Request, Result] {
	if b := bindingOf(handler); b != nil && b.own(g, name) == b {
		var none Request
		inside := handler
		_, _ = handler(&bindingQuery{unwrapped: &inside}, none)
		return inside
	}
	return handler
}

// bind wraps handler in the last check. All that it returns for one kind of
// handler share their code, which is how bindingOf knows them.
//
//go:noinline
func bind[Request, Result any](b *binding, r *route[Request], handler mcpgo.Handler[Request, Result]) mcpgo.Handler[Request, Result] {
	if b != nil {
		b.serial, b.wraps, b.inner = b.guard.bindings.Add(1), reflectx.FuncIDOf(handler), bindingOf(handler)
	}
	return func(ctx context.Context, request Request) (none Result, _ error) {
		if query, ok := ctx.(*bindingQuery); ok {
			query.found = b
			if unwrapped, ok := query.unwrapped.(*mcpgo.Handler[Request, Result]); ok {
				*unwrapped = handler
			}
			return none, nil
		}
		return runChecked(ctx, b, r, handler, request)
	}
}

func runChecked[Request, Result any](ctx context.Context, b *binding, r *route[Request], handler mcpgo.Handler[Request, Result], request Request) (none Result, _ error) {
	ctx, refusal := r.check(ctx, b, &request)
	if refusal != nil {
		return none, rpc.ForHandler(refusal)
	}
	return handler(ctx, request)
}

// bindingOf returns nil for a handler that bind did not make.
func bindingOf[Request, Result any](handler mcpgo.Handler[Request, Result]) *binding {
	if !boundCode[reflectx.FuncCode(handler)] {
		return nil
	}
	var none Request
	query := new(bindingQuery)
	_, _ = handler(query, none)
	return query.found
}

// boundCode holds the code of the handlers that answer a bindingQuery.
var boundCode map[uintptr]bool

func init() {
	boundCode = map[uintptr]bool{
		reflectx.FuncCode(bind[mcp.CallToolRequest, *mcp.CallToolResult](nil, nil, nil)):             true,
		reflectx.FuncCode(bind[mcp.CallToolRequest, *mcp.CreateTaskResult](nil, nil, nil)):           true,
		reflectx.FuncCode(bind[mcp.GetPromptRequest, *mcp.GetPromptResult](nil, nil, nil)):           true,
		reflectx.FuncCode(bind[mcp.ReadResourceRequest, []mcp.ResourceContents](nil, nil, nil)):      true,
		reflectx.FuncCode(lastLayer[mcp.CallToolRequest, *mcp.CallToolResult](nil, nil, nil)):        true,
		reflectx.FuncCode(lastLayer[mcp.GetPromptRequest, *mcp.GetPromptResult](nil, nil, nil)):      true,
		reflectx.FuncCode(lastLayer[mcp.ReadResourceRequest, []mcp.ResourceContents](nil, nil, nil)): true,
		reflectx.FuncCode(bindNotification(nil, nil)):                                                true,
	}
}

// bindNotification is bind for a handler that returns nothing.
//
//go:noinline
func bindNotification(b *binding, handler server.NotificationHandlerFunc) server.NotificationHandlerFunc {
	if b != nil {
		b.serial, b.wraps, b.inner = b.guard.bindings.Add(1), reflectx.FuncIDOf(handler), notificationBindingOf(handler)
	}
	return func(ctx context.Context, notification mcp.JSONRPCNotification) {
		if query, ok := ctx.(*bindingQuery); ok {
			query.found = b
		} else if ctx, refusal := checkNotification(ctx, b, &notification); refusal == nil {
			handler(ctx, notification)
		}
	}
}

func notificationBindingOf(handler server.NotificationHandlerFunc) *binding {
	if !boundCode[reflectx.FuncCode(handler)] {
		return nil
	}
	query := new(bindingQuery)
	handler(query, mcp.JSONRPCNotification{})
	return query.found
}

// own returns the binding that g made for name, among b and those inside it, or nil.
func (b *binding) own(g *Guard, name string) *binding {
	for b != nil && (b.guard != g || b.definition.Name != name) {
		b = b.inner
	}
	return b
}

// readSchema is a schema with the text that it was read from.
type readSchema struct {
	text   []byte
	schema rpc.Schema
}

// schemaOf returns what tool declares. It reads a schema that is given as text only once. b may be nil.
func (b *binding) schemaOf(tool *mcp.Tool) *rpc.Schema {
	if b == nil || len(tool.RawInputSchema) == 0 {
		return new(rpc.SchemaOf(tool))
	}
	read := b.schema.Load()
	if read == nil || !bytes.Equal(read.text, tool.RawInputSchema) {
		read = &readSchema{bytes.Clone(tool.RawInputSchema), rpc.SchemaOf(tool)}
		b.schema.Store(read)
	}
	return &read.schema
}
