package guardtest

import (
	"context"
	"encoding/json"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// CallTool applies the tool's declared rule and target to the context's caller, as a
// guard would, and then runs its handler. A refusal comes back as an *auth.Error.
// There is no server, so no default rule or deny list applies.
func CallTool(tb testing.TB, ctx context.Context, tool mcpguard.Tool, arguments map[string]any) (*mcp.CallToolResult, error) { //nolint:revive // tb comes first throughout this package.
	tb.Helper()
	params := encode(tb, mcp.CallToolParams{Name: tool.Tool.Name, Arguments: arguments})
	// The handler gets the arguments as they would come from the wire, with numbers as float64.
	var request mcp.CallToolRequest
	if err := json.Unmarshal(params, &request.Params); err != nil {
		tb.Fatalf("guardtest: the arguments: %v", err)
	}
	err := decide(tb, ctx, arguments, policy.Declaration{
		Kind:       rpc.Tool,
		Definition: mcpgo.ToolDefinition(&tool.Tool),
		Access:     policy.Access{Scopes: tool.Scopes, Target: tool.Target, AppKeys: tool.AppKeys},
		HasHandler: tool.Handler != nil,
	})
	if err != nil {
		return nil, err
	}
	return tool.Handler(ctx, request)
}

// Authorize applies a tool's or route's rule and target, which may be nil, to the context's
// caller. It runs no handler, so it serves tools of any SDK, and it refuses app keys.
// A refusal comes back as an *auth.Error.
func Authorize(tb testing.TB, ctx context.Context, needs scopes.Rule, target scopes.Resolver, arguments map[string]any) error { //nolint:revive // As above.
	tb.Helper()
	return decide(tb, ctx, arguments, policy.Declaration{
		Kind:       rpc.Tool,
		Definition: policy.Definition{Name: "under test"},
		Access:     policy.Access{Scopes: needs, Target: target},
		HasHandler: true,
	})
}

func decide(tb testing.TB, ctx context.Context, arguments map[string]any, declared policy.Declaration) error { //nolint:revive // As above.
	tb.Helper()
	refusal, err := policy.DecideAlone(ctx, declared, encode(tb, arguments))
	if err != nil {
		tb.Fatalf("guardtest: %v", err)
	}
	if refusal != nil {
		return refusal
	}
	return nil
}

func encode(tb testing.TB, value any) []byte {
	tb.Helper()
	encoded, err := json.Marshal(value)
	if err != nil {
		tb.Fatalf("guardtest: the arguments: %v", err)
	}
	return encoded
}
