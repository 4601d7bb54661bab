package sdkguard_test

import (
	"context"
	"io"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/sdkguard"
)

func TestLongCallKeepsItsStreamAlive(t *testing.T) {
	mcptest.BothVersions(t, func(t *testing.T, v2026 bool) {
		f := start(t, newServer(nil), mcpguard.Config{})
		finish := make(chan struct{})
		sdkguard.AddTool(f.guard, sdkguard.Tool{Tool: &mcp.Tool{Name: "slow"}},
			func(context.Context, *mcp.CallToolRequest, any) (*mcp.CallToolResult, any, error) {
				f.Advance(30 * time.Second)
				<-finish
				return text("finished"), nil, nil
			})
		c := f.ann()
		c.V2026 = v2026
		c = c.Connect()
		response := mcptest.Must(c.Open(t.Context(), "POST", mcptest.Must(c.Body("tools/call", mcpclient.Object{"name": "slow"}))))
		f.Advance(30 * time.Second)
		comments := make([]byte, 6)
		mcptest.Must(io.ReadFull(response.Body, comments))
		mcptest.Equal(t, string(comments), ":\n\n:\n\n")
		close(finish)
		mcptest.Contains(t, string(mcptest.Must(io.ReadAll(response.Body))), "data: ", "finished")
	})
}
