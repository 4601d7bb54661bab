package mcpgo

import (
	"bytes"
	"context"
	"encoding/json"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// route holds what differs between the kinds of handler.
type route[Request any] struct {
	kind   rpc.Kind
	method string
	// name returns the name or URI that a request carries.
	name func(Request) string
	// describe returns the request as a handler would read it, under the given name.
	describe func(request Request, name string) rpc.Message
	// check is the last check. It returns the handler's context, and may change the request to match what it checked.
	check func(a *Adapter, ctx context.Context, b *policy.Binding, request *Request) (context.Context, *auth.Error)
}

var (
	toolRoute = &route[mcp.CallToolRequest]{
		kind:   rpc.Tool,
		method: rpc.MethodCallTool,
		name:   func(request mcp.CallToolRequest) string { return request.Params.Name },
		describe: func(request mcp.CallToolRequest, name string) rpc.Message {
			return rpc.Message{Method: rpc.MethodCallTool, Kind: rpc.Tool, Name: name, Arguments: boundArguments(&request)}
		},
		check: (*Adapter).checkTool,
	}
	promptRoute = &route[mcp.GetPromptRequest]{
		kind:   rpc.Prompt,
		method: rpc.MethodGetPrompt,
		name:   func(request mcp.GetPromptRequest) string { return request.Params.Name },
		describe: func(request mcp.GetPromptRequest, name string) rpc.Message {
			return policy.PromptMessage(name, request.Params.Arguments)
		},
		check: func(_ *Adapter, ctx context.Context, b *policy.Binding, request *mcp.GetPromptRequest) (context.Context, *auth.Error) {
			return b.CheckPrompt(ctx, request.Params.Arguments)
		},
	}
	resourceRoute = &route[mcp.ReadResourceRequest]{
		kind:   rpc.Resource,
		method: rpc.MethodReadResource,
		name:   func(request mcp.ReadResourceRequest) string { return request.Params.URI },
		describe: func(_ mcp.ReadResourceRequest, uri string) rpc.Message {
			return rpc.Message{Method: rpc.MethodReadResource, Kind: rpc.Resource, Name: uri}
		},
		check: func(_ *Adapter, ctx context.Context, b *policy.Binding, request *mcp.ReadResourceRequest) (context.Context, *auth.Error) {
			return b.CheckResource(ctx, request.Params.URI, &request.Params.Arguments)
		},
	}
)

// boundArguments returns what BindArguments gives a handler: Arguments, with the exact numbers of RawArguments.
func boundArguments(request *mcp.CallToolRequest) []byte {
	var arguments json.RawMessage
	if request.BindArguments(&arguments) != nil {
		return rpc.NotAnObject
	}
	return arguments
}

func (a *Adapter) checkTool(ctx context.Context, b *policy.Binding, request *mcp.CallToolRequest) (context.Context, *auth.Error) {
	return b.CheckTool(ctx, func(read bool, schema *rpc.Schema) []byte {
		if !read && a.onlyValuesChanged(ctx, b.Name(), request, schema) {
			return request.Params.RawArguments
		}
		arguments := boundArguments(request)
		if read && len(request.Params.RawArguments) > 0 {
			// Otherwise GetRawArguments could give the handler something that no rule has seen.
			request.Params.RawArguments = arguments
		}
		return arguments
	})
}

// onlyValuesChanged reports whether request has the admitted arguments, apart from changes
// that do not matter to a rule which reads none. The check then need not encode them again.
func (a *Adapter) onlyValuesChanged(ctx context.Context, name string, request *mcp.CallToolRequest, schema *rpc.Schema) bool {
	current := a.policy.Call(ctx)
	if current == nil || schema == nil {
		return false
	}
	admission := current.Admission.Load()
	if admission == nil || admission.Spent.Load() {
		return false
	}
	if admission.Message.Name != name || !bytes.Equal(admission.Message.Arguments, request.Params.RawArguments) {
		return false
	}
	decoded, isMap := request.Params.Arguments.(map[string]any)
	return request.Params.Arguments == nil || isMap && rpc.Unambiguous(decoded, *schema)
}

// checkTaskTool also does the work of the middleware, which a task tool does not pass.
func (a *Adapter) checkTaskTool(ctx context.Context, b *policy.Binding, request *mcp.CallToolRequest) (_ context.Context, refusal *auth.Error) {
	defer func() {
		if value := recover(); value != nil {
			refusal = a.policy.Panicked(ctx, value)
		}
	}()
	ctx, refusal = a.beginDispatch(ctx, rpc.Message{Method: rpc.MethodCallTool, Kind: rpc.Tool, Name: b.Name()})
	if refusal != nil {
		return nil, refusal
	}
	a.Sync(ctx)
	return a.checkTool(ctx, b, request)
}

func (a *Adapter) checkCompletion(ctx context.Context, kind rpc.Kind, name string, known mcp.CompleteContext) (context.Context, error) {
	ctx, refusal := a.policy.CheckCompletion(ctx, kind, name, known.Arguments)
	if refusal != nil {
		return nil, handlerError(refusal)
	}
	return ctx, nil
}
