package promises_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func (f *fixture) addCredentialTool() {
	f.handle("credential", func(ctx context.Context, _ request) (string, error) {
		token, err := backend.For(ctx).Token(ctx)
		return token.Reveal(), err
	})
}

func TestForwardingIsOptIn(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addCredentialTool()
		message := f.user("ann").Tool("credential", nil).Refused(401, -32001, auth.ReasonMissingToken).Error.Message
		mcptest.Contains(t, message, "MCP_BACKEND_SOURCE")

		f = s.start(t, configFrom(t, "MCP_BACKEND_SOURCE=forward"))
		f.addCredentialTool()
		ann := f.user("ann")
		mcptest.Equal(t, ann.Tool("credential", nil).Text(), ann.Token)
	})
}

func TestModeNoneForwardsTheTokenUnchecked(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, configFrom(t, "MCP_AUTH_MODE=none", "MCP_BACKEND_SOURCE=forward"))
		f.addCredentialTool()
		mcptest.Equal(t, f.withToken("as-it-came").Tool("credential", nil).Text(), "as-it-came")
		f.withToken("").Tool("credential", nil).Refused(200, -32001, auth.ReasonMissingToken)
	})
}

func TestLocalMode(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		home := t.TempDir()
		f := s.start(t, configFrom(t, "MCP_AUTH_MODE=local", "MCP_HOME="+home))
		f.addCredentialTool()
		message := f.withToken("").Tool("credential", nil).Refused(200, -32001, auth.ReasonMissingToken).Error.Message
		mcptest.Contains(t, message, "mcpguard login")
		login := []byte(`{"access_token":"mine","oauth_client_id":"cli"}`)
		if err := os.WriteFile(filepath.Join(home, "config.json"), login, 0o600); err != nil {
			t.Fatal(err)
		}
		mcptest.Equal(t, f.withToken("ignored").Tool("credential", nil).Text(), "mine")
	})
}

func TestLocalModeStartUp(t *testing.T) {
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

func TestGuardRefusesAnUpstreamTokenOfTheProgramsOwn(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		own := func(context.Context) (auth.Secret, error) { return auth.NewSecret("own"), nil }
		config := mcpguard.Config{Mode: mcpguard.ModeOAuth, OAuth: guardtest.NewIssuer(t).Config(), Logger: quiet}
		config.Backend = backend.Config{URL: "https://api.example", Source: backend.SourceForward, UpstreamToken: own}
		_, err := s.newGuard(t.Context(), config)
		mcptest.Contains(t, fmt.Sprint(err), "Backend.UpstreamToken: is the guard's to fill in")
	})
}
