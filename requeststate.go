package mcpguard

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// A handler that needs more input gives the client a requestState to send
// back. It travels encrypted, and opens only for the same caller and call.
const (
	requestStateLifetime = 15 * time.Minute
	expiryBytes          = 8
)

func (g *Guard) runTool(ctx context.Context, request mcp.CallToolRequest, next mcpgo.Handler[mcp.CallToolRequest, *mcp.CallToolResult]) (result *mcp.CallToolResult, err error) {
	// The state is bound to the arguments as they were sent, since middleware may change the decoded ones in place.
	message := rpc.Message{Method: mcp.MethodToolsCall, Name: request.Params.Name, Arguments: request.Params.RawArguments}
	if len(message.Arguments) == 0 && request.Params.Arguments != nil {
		message.Arguments = encodeArguments(request.Params.Arguments)
	}
	if state := &request.Params.RequestState; *state != "" {
		if *state, err = g.openState(ctx, message, *state); err != nil {
			return nil, err
		}
	}
	if result, err = next(ctx, request); result != nil && result.RequestState != "" {
		result = new(*result) // The handler may give the same result to others.
		result.RequestState = g.sealState(ctx, message, result.RequestState)
	}
	return result, err
}

func (g *Guard) runPrompt(ctx context.Context, request mcp.GetPromptRequest, next mcpgo.Handler[mcp.GetPromptRequest, *mcp.GetPromptResult]) (result *mcp.GetPromptResult, err error) {
	message := promptMessage(request, request.Params.Name)
	if state := &request.Params.RequestState; *state != "" {
		if *state, err = g.openState(ctx, message, *state); err != nil {
			return nil, err
		}
	}
	if result, err = next(ctx, request); result != nil && result.RequestState != "" {
		result = new(*result)
		result.RequestState = g.sealState(ctx, message, result.RequestState)
	}
	return result, err
}

// runResource takes no requestState, since a resource's handler has no way to issue one.
func (*Guard) runResource(ctx context.Context, request mcp.ReadResourceRequest, next mcpgo.Handler[mcp.ReadResourceRequest, []mcp.ResourceContents]) ([]mcp.ResourceContents, error) {
	if request.Params.RequestState != "" {
		return nil, badRequestState()
	}
	return next(ctx, request)
}

func (g *Guard) sealState(ctx context.Context, message rpc.Message, state string) string {
	expires := clock.Now(ctx).Add(requestStateLifetime).Unix()
	return g.keys.Seal(append(binary.BigEndian.AppendUint64(nil, uint64(expires)), state...), stateBinding(ctx, message)) //nolint:gosec // After 1970.
}

func (g *Guard) openState(ctx context.Context, message rpc.Message, sealed string) (string, error) {
	plain, err := g.keys.Open(sealed, stateBinding(ctx, message))
	if err != nil || clock.Now(ctx).Unix() >= int64(binary.BigEndian.Uint64(plain)) { //nolint:gosec // We wrote it.
		return "", badRequestState()
	}
	return string(plain[expiryBytes:]), nil
}

// stateBinding does not depend on the order or spacing in which a client writes the arguments again.
func stateBinding(ctx context.Context, message rpc.Message) string {
	arguments := decodeArguments(message.Arguments)
	return identity.Tag("requestState", identity.Owner(identity.Caller(ctx)), string(message.Method), message.Name, string(encodeArguments(arguments)))
}

func badRequestState() error {
	return rpc.Refusef(auth.ReasonInvalidArguments, "requestState has expired, or is not from this call by this caller; start the call again")
}
