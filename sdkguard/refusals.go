package sdkguard

import (
	"encoding/json"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// wireError returns the error that makes the SDK answer with the refusal's code and reason.
func wireError(refusal *auth.Error) error {
	e := rpc.ErrorOf(refusal)
	data, _ := json.Marshal(e.Data) // It holds only strings.
	return &jsonrpc.Error{Code: int64(e.Code), Message: e.Message, Data: data}
}

// refusalIn finds a refusal that a handler has returned. The SDK puts a typed handler's error in its result.
func refusalIn(current *call.Call, result mcp.Result, err error) *auth.Error {
	if err != nil {
		return policy.RefusalIn(current, err)
	}
	failed, ok := result.(*mcp.CallToolResult)
	if !ok || failed == nil || !failed.IsError {
		return nil
	}
	if refusal := rpc.RefusalOf(failed.GetError()); refusal != nil {
		return refusal
	}
	for _, content := range failed.Content {
		if text, ok := content.(*mcp.TextContent); ok && text != nil {
			if refusal := policy.RefusalQuotedIn(current, text.Text); refusal != nil {
				return refusal
			}
		}
	}
	return nil
}
