package interop

import (
	"crypto/rand"
	"encoding/base64"
	"testing"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

const (
	proxyDatabase = "proxy.db"
	// proxyAudience is the audience of the provider's JWTs. Nothing connects to it.
	proxyAudience = "urn:mcpguard:interop"
)

var (
	// The provider issues a JWT only for a named resource, and otherwise an opaque token.
	withJWTs = []string{
		"OAUTH_AUDIENCE=" + proxyAudience, "OAUTH_UPSTREAM_PARAMS=resource=" + proxyAudience,
		"OAUTH_UPSTREAM_SCOPES=openid,offline_access,notes:read,notes:write",
	}
	withAliceListed = []string{"OAUTH_ADMIT_EMAILS=alice@example.com", "OAUTH_ADMIT_SCOPES=notes:read,notes:write", "OAUTH_ADMIT_TENANT=acme"}
)

// proxied is an example that runs as an OAuth proxy on SQLite. Its provider has no registration and no other client.
type proxied struct {
	*harness.Process

	provider *harness.Provider
	client   harness.ProviderClient
}

func startProxied(t *testing.T, example string, config harness.ProviderConfig, env ...string) proxied {
	t.Helper()
	harness.NeedNode(t)
	harness.Build(t, example)
	port := harness.FreePort(t)
	base := "http://127.0.0.1:" + port
	client := harness.ProviderClient{ID: "proxy", Secret: rand.Text(), RedirectURIs: []string{base + "/auth/callback"}}
	config.NoRegistration = true
	config.Client = &client
	provider := startProvider(t, config)
	key := base64.StdEncoding.EncodeToString([]byte(rand.Text() + rand.Text())[:32])
	return proxied{provider: provider, client: client, Process: harness.StartOn(t, port, example, append([]string{
		"MCP_AUTH_MODE=oauth", "MCP_PUBLIC_URL=" + base, "MCP_STATE_URL=sqlite:" + proxyDatabase, "MCP_ENCRYPTION_KEYS=" + key,
		"OAUTH_ISSUER_URL=" + provider.URL, "OAUTH_UPSTREAM_CLIENT_ID=" + client.ID, "OAUTH_UPSTREAM_CLIENT_SECRET=" + client.Secret,
	}, env...)...)}
}

// eachTokenKind runs test against notes, with the provider's JWTs and with its opaque tokens.
func eachTokenKind(t *testing.T, test func(t *testing.T, notes proxied)) {
	for kind, env := range map[string][]string{"jwt": withJWTs, "opaque": withAliceListed} {
		t.Run(kind, func(t *testing.T) { test(t, startProxied(t, "notes", harness.ProviderConfig{}, env...)) })
	}
}

func (p proxied) register(t *testing.T) oauthApp {
	t.Helper()
	app := registerApp(t, p.Process, unopenedCallback, "none")
	app.scope = "notes:read notes:write"
	return app
}

func (p proxied) signIn(t *testing.T, app oauthApp) tokenPair {
	t.Helper()
	return app.redeem(t, app.authorize(t, harness.NewBrowser(allowAs("alice")), p.URL))
}

// upstream returns the tokens that the provider gave the proxy last.
func (p proxied) upstream(t *testing.T) harness.ProviderTokens {
	t.Helper()
	issued := p.provider.Issued()
	if len(issued) == 0 {
		t.Fatal("the provider has issued nothing")
	}
	return issued[len(issued)-1]
}
