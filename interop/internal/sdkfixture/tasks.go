package sdkfixture

import (
	"context"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// defineTasks defines the tools of the tasks extension's scenarios. The SDK has no tasks, so each answers at once.
func (f *Fixture) defineTasks() {
	name := field("name", "string")
	confirm := field("confirm", "boolean")
	f.tool("greet", greet)
	f.tool("slow_compute", succeeds)
	f.tool("failing_job", fails)
	f.tool("protocol_error_job", breaks)
	f.tool("confirm_delete", asks(mcp.InputRequestMap{"confirm": confirm}))
	f.tool("multi_input", asks(mcp.InputRequestMap{"name": name, "confirm": confirm}))
	f.tool("test_tool_with_task", asks(mcp.InputRequestMap{"user_name": name}))
}

func greet(_ context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	return textResult("Hello, " + stringArgument(request, "name") + "!"), nil
}

func breaks(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	return nil, &jsonrpc.Error{Code: jsonrpc.CodeInternalError, Message: "this tool always breaks"}
}
