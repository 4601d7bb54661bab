package interop

import (
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

type args = map[string]any

var (
	versions = []string{mcp.ProtocolVersion20251125, mcp.ProtocolVersion20260728}
	editor   = guardtest.Caller{Tenant: "acme", Scopes: []string{"notes:read", "notes:write"}}
)

// eachExample runs test with the name of the notes example on mcp-go, and of the one on the official SDK.
func eachExample(t *testing.T, test func(t *testing.T, example string)) {
	for _, example := range []string{"notes", "sdk"} {
		t.Run(example, func(t *testing.T) { test(t, example) })
	}
}

// startExample runs an example in oauth mode, against a fake issuer.
func startExample(t *testing.T, example string, env ...string) (*harness.Process, *guardtest.Issuer) {
	t.Helper()
	issuer := guardtest.NewIssuer(t)
	return harness.Start(t, example, append(env, trusting(issuer)...)...), issuer
}

// trusting returns the variables that accept issuer's tokens.
func trusting(issuer *guardtest.Issuer) []string {
	return []string{"MCP_AUTH_MODE=oauth", "OAUTH_ISSUER_URL=" + issuer.URL, "OAUTH_AUDIENCE=" + issuer.Config().Audiences[0]}
}

func bearerAt(endpoint, token string) mcpclient.Client {
	return mcpclient.Client{URL: endpoint, Token: token, V2026: true, HTTP: harness.LoopbackClient()}
}
