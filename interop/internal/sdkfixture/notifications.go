package sdkfixture

import (
	"context"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// defineNotifications defines the tools that send notifications or close their stream while they run.
func (f *Fixture) defineNotifications() {
	f.tool("test_tool_with_logging", logs)
	f.tool("test_logging_tool", logs)
	f.tool("test_tool_with_progress", reportsProgress)
	f.tool("test_reconnection", closesStream)
	// The SDK announces a change to a list whenever something is added to it.
	f.tool("test_trigger_tool_change", func(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		f.tool("test_added_tool", succeeds)
		return succeeds(ctx, request)
	})
	f.tool("test_trigger_prompt_change", func(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		f.prompt("test_added_prompt", simplePrompt)
		return succeeds(ctx, request)
	})
}

//nolint:staticcheck // The scenarios need logging, which 2026-07-28 deprecates.
func logs(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	for _, line := range []string{"Started", "Working", "Finished"} {
		if err := request.Session.Log(ctx, &mcp.LoggingMessageParams{Level: "info", Logger: "fixture", Data: line}); err != nil {
			return nil, err
		}
	}
	return succeeds(ctx, request)
}

func reportsProgress(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	if token := request.Params.GetProgressToken(); token != nil {
		for _, done := range []float64{0, 50, 100} {
			if err := request.Session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: token, Progress: done, Total: 100}); err != nil {
				return nil, err
			}
		}
	}
	return succeeds(ctx, request)
}

// closesStream closes its event stream before it answers, so the client must reconnect for the result (SEP-1699).
func closesStream(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	if extra := request.Extra; extra != nil && extra.CloseSSEStream != nil {
		extra.CloseSSEStream(mcp.CloseSSEStreamArgs{RetryAfter: 10 * time.Millisecond})
	}
	return succeeds(ctx, request)
}
