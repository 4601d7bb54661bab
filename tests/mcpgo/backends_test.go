package mcpgo_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func (f *fixture) addCredentialTool() {
	f.handle("credential", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
		token, err := backend.For(ctx).Token(ctx)
		return token.Reveal(), err
	})
}

func TestForwardingIsOptIn(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.addCredentialTool()
		mcptest.Contains(t, f.user("ann").Tool("credential", nil).Refused(401, -32001, auth.ReasonMissingToken).Error.Message, "MCP_BACKEND_SOURCE")
	})
	inBothVersions(t, configFrom(t, "MCP_BACKEND_SOURCE=forward"), func(t *testing.T, f *fixture) {
		f.addCredentialTool()
		ann := f.user("ann")
		mcptest.Equal(t, ann.Tool("credential", nil).Text(), ann.Token)
	})
}

func TestForwardingWhatTheUsersMiddlewareChecked(t *testing.T) {
	f := start(t, false, configFrom(t, "MCP_AUTH_MODE=none", "MCP_BACKEND_SOURCE=forward"))
	f.addCredentialTool()
	mcptest.Equal(t, f.withToken("as-it-came").Tool("credential", nil).Text(), "as-it-came")
	f.withToken("").Tool("credential", nil).Refused(200, -32001, auth.ReasonMissingToken)
}

func TestLocalMode(t *testing.T) {
	home := t.TempDir()
	f := start(t, false, configFrom(t, "MCP_AUTH_MODE=local", "MCP_HOME="+home))
	f.addCredentialTool()
	mcptest.Contains(t, f.withToken("").Tool("credential", nil).Refused(200, -32001, auth.ReasonMissingToken).Error.Message, "mcpguard login")
	mcptest.Equal(t, os.WriteFile(filepath.Join(home, "config.json"), []byte(`{"access_token":"mine","oauth_client_id":"cli"}`), 0o600), nil)
	mcptest.Equal(t, f.withToken("ignored").Tool("credential", nil).Text(), "mine")

	for settings, says := range map[string]string{
		"MCP_AUTH_MODE=local MCP_TRANSPORT_TYPE=http MCP_HTTP_HOST=0.0.0.0": "open to the network",
		"MCP_AUTH_MODE=local MCP_ENV=production":                            "MCP_ENV is production",
		"MCP_AUTH_MODE=local MCP_ALLOWED_ORIGINS=*":                         "any web page",
		"MCP_AUTH_MODE=none MCP_BACKEND_SOURCE=local":                       "goes with MCP_AUTH_MODE=local",
	} {
		output, ok := startUp(t, strings.Fields(settings)...)
		mcptest.Equal(t, ok, false)
		mcptest.Contains(t, output, says)
	}
}
