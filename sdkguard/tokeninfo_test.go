package sdkguard_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestPrintingOrEncodingARequestShowsNoToken(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addTool("dump", func(_ context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		var dump strings.Builder
		info := request.Extra.TokenInfo
		for _, value := range []any{request.Extra, info, info.Extra, request.Extra.Header} {
			encoded, _ := json.Marshal(value) // The first holds a function, and has no encoding.
			fmt.Fprintf(&dump, "%v %+v %#v %s", value, value, value, encoded)
		}
		return text(dump.String()), json.NewEncoder(io.Discard).Encode(info)
	})
	for _, c := range []mcptest.Client{f.ann(), f.ann().Connect(), in2026(f.ann())} {
		dump := c.Tool("dump", nil).Text()
		mcptest.Contains(t, dump, `"UserID":"ann"`, `"github.com/mcpguard-go/mcpguard":{}`)
		mcptest.Lacks(t, dump, c.Token)
	}
}

func TestChangingTokenInfoGrantsNothing(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addTool("raise", func(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		request.Extra.TokenInfo.Scopes[0] = "admin"
		return text("raised"), scopes.Check(ctx, "admin")
	})
	f.ann("read").Tool("raise", nil).HasStatus(403)
}
