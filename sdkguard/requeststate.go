package sdkguard

import (
	"context"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// withSealedState calls next with the request's requestState opened, and seals the one in the result.
// For an older client, the SDK repeats the call inside next, and that state never leaves the process.
func (a *adapter) withSealedState(ctx context.Context, message *rpc.Message, request mcp.Request, next mcp.MethodHandler) (mcp.Result, error) {
	state := stateOfRequest(request)
	opened, refusal := a.policy.OpenState(ctx, message, *state)
	if refusal != nil {
		return nil, refusal
	}
	*state = opened
	result, err := next(ctx, message.Method, request)
	if err != nil {
		return nil, err
	}
	// Each result is copied, since the handler may give the same one to other callers.
	switch shared := result.(type) {
	case *mcp.CallToolResult:
		if shared != nil && shared.RequestState != "" {
			own := *shared
			own.RequestState = a.policy.SealState(ctx, message, own.RequestState)
			return &own, nil
		}
	case *mcp.GetPromptResult:
		if shared != nil && shared.RequestState != "" {
			own := *shared
			own.RequestState = a.policy.SealState(ctx, message, own.RequestState)
			return &own, nil
		}
	case *mcp.ReadResourceResult:
		if shared != nil && shared.RequestState != "" {
			own := *shared
			own.RequestState = a.policy.SealState(ctx, message, own.RequestState)
			return &own, nil
		}
	}
	return result, nil
}

// stateOfRequest panics, which refuses the call, if request is not one of the three that can carry a state.
func stateOfRequest(request mcp.Request) *string {
	switch request := request.(type) {
	case *mcp.CallToolRequest:
		return &request.Params.RequestState
	case *mcp.GetPromptRequest:
		return &request.Params.RequestState
	default:
		return &request.(*mcp.ReadResourceRequest).Params.RequestState
	}
}
