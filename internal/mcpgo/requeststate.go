package mcpgo

import (
	"context"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// The run methods call a handler with its requestState opened, and seal the one that it returns.

func (a *Adapter) runTool(
	ctx context.Context, request mcp.CallToolRequest, next Handler[mcp.CallToolRequest, *mcp.CallToolResult],
) (*mcp.CallToolResult, error) {
	// The state is bound to the arguments as they were sent, since middleware may change the decoded ones in place.
	message := rpc.Message{Method: rpc.MethodCallTool, Name: request.Params.Name, Arguments: request.Params.RawArguments}
	if len(message.Arguments) == 0 && request.Params.Arguments != nil {
		message.Arguments = rpc.EncodeArguments(request.Params.Arguments)
	}
	state, refusal := a.policy.OpenState(ctx, &message, request.Params.RequestState)
	if refusal != nil {
		return nil, refusal
	}
	request.Params.RequestState = state
	result, err := next(ctx, request)
	if result != nil && result.RequestState != "" {
		result = new(*result) // The handler may give the same result to other callers.
		result.RequestState = a.policy.SealState(ctx, &message, result.RequestState)
	}
	return result, err
}

func (a *Adapter) runPrompt(
	ctx context.Context, request mcp.GetPromptRequest, next Handler[mcp.GetPromptRequest, *mcp.GetPromptResult],
) (*mcp.GetPromptResult, error) {
	message := policy.PromptMessage(request.Params.Name, request.Params.Arguments)
	state, refusal := a.policy.OpenState(ctx, &message, request.Params.RequestState)
	if refusal != nil {
		return nil, refusal
	}
	request.Params.RequestState = state
	result, err := next(ctx, request)
	if result != nil && result.RequestState != "" {
		result = new(*result)
		result.RequestState = a.policy.SealState(ctx, &message, result.RequestState)
	}
	return result, err
}

// runResource accepts no requestState, since a resource's handler has no way to issue one.
func (*Adapter) runResource(ctx context.Context, request mcp.ReadResourceRequest, next ResourceHandler) ([]mcp.ResourceContents, error) {
	if request.Params.RequestState != "" {
		return nil, rpc.Refusef(auth.ReasonInvalidArguments, "a resource takes no requestState")
	}
	return next(ctx, request)
}
