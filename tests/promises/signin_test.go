package promises_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	_ "github.com/mcpguard-go/mcpguard/state/sqlite"
)

func TestBuiltInTokenWorksUntilItIsRevoked(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{AuthServer: &authserver.Config{
			LoginURL: "/login",
			User:     func(*http.Request) (authserver.User, error) { return authserver.User{}, nil },
			Clients:  []authserver.Client{{ID: "job", Secret: secret, TenantID: "acme", Scopes: []string{"read"}}},
		}})
		post := func(path, form string) []byte {
			c := f.at(path).With("Content-Type", "application/x-www-form-urlencoded")
			return c.Send(http.MethodPost, form+"&client_id=job&client_secret="+secret).HasStatus(200).Body
		}
		var issued struct {
			Token string `json:"access_token"`
		}
		mcptest.Equal(t, json.Unmarshal(post("/oauth/token", "grant_type=client_credentials"), &issued), nil)
		job := f.withToken(issued.Token).Connect()
		job.Tool("read", nil).OK()
		f.ran(1)
		post("/oauth/revoke", "token="+issued.Token)
		job.Tool("read", nil).Refused(401, -32001, auth.ReasonInvalidToken)
		f.ran(0)
	})
}

func TestProxyStartUp(t *testing.T) {
	const (
		direct = "MCP_AUTH_MODE=oauth OAUTH_ISSUER_URL=http://127.0.0.1:1 OAUTH_AUDIENCE=api MCP_PUBLIC_URL=https://mcp.acme.test "
		proxy  = direct + "OAUTH_UPSTREAM_CLIENT_ID=proxy OAUTH_UPSTREAM_CLIENT_SECRET=hunter2 "
	)
	durable := "MCP_STATE_URL=sqlite:" + filepath.Join(t.TempDir(), "state.db")
	for _, test := range []struct {
		settings string
		starts   bool
		says     string
	}{
		{proxy, true, "redirect_uri=https://mcp.acme.test/auth/callback"},
		{direct + "OAUTH_UPSTREAM_CLIENT_SECRET=hunter2", true, "the OAuth proxy is off"},
		{proxy + "MCP_PUBLIC_URL=", false, "MCP_PUBLIC_URL: is required"},
		{proxy + durable, false, "openssl rand -base64 32"},
		{proxy + durable + " MCP_ENCRYPTION_KEYS=hunter2", false, "key 1 is not 32 bytes"},
		{proxy + durable + " MCP_ENCRYPTION_KEYS=" + secrets.NewKey() + "," + secrets.NewKey(), true, "proxy is on"},
		{proxy + "OAUTH_AUDIENCE=", false, "nobody could sign in"},
		{proxy + "OAUTH_PROVIDER=google OAUTH_ISSUER_URL=", false, "nobody could sign in"},
		{direct + "OAUTH_PROVIDER=github", false, "through the proxy only"},
		{direct + "MCP_BACKEND_SOURCE=upstream", false, "needs the OAuth proxy"},
		{proxy + "OAUTH_UPSTREAM_PARAMS=state=x", false, "the proxy's own"},
		{proxy + "OAUTH_ADMIT_EMAILS=acme.test", false, "is not an address"},
	} {
		output, ok := startUp(t, strings.Fields(test.settings)...)
		if ok != test.starts || !strings.Contains(output, test.says) {
			t.Errorf("%s: started: %v, with %q", test.settings, ok, output)
		}
		mcptest.Lacks(t, output, "hunter2")
	}
}

func TestAuthServerRefusesSettingsThatTheGuardFillsIn(t *testing.T) {
	_, err := setup{}.newGuard(t.Context(), mcpguard.Config{
		HTTP:       mcpguard.HTTPConfig{PublicURL: "https://example.com"},
		AuthServer: &authserver.Config{Issuer: "https://other.example", Upstream: new(authserver.UpstreamConfig)},
	})
	mcptest.Contains(t, fmt.Sprint(err), "AuthServer.Issuer: is the guard's to fill in; set Config.HTTP.PublicURL", "set Config.Upstream")
}
