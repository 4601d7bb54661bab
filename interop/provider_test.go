package interop

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

var alice = args{"username": "alice", "password": "any"}

// startProvider runs oidc-provider with the scopes of notes, for the tenant acme.
func startProvider(t *testing.T, config harness.ProviderConfig) *harness.Provider {
	t.Helper()
	config.Tenant = "acme"
	config.Scopes = []string{"notes:read", "notes:write", "tool:echo:read"}
	return harness.StartProvider(t, config)
}

// startExampleAt runs an example against provider, with its own URL as the audience.
func startExampleAt(t *testing.T, example string, provider *harness.Provider, env ...string) *harness.Process {
	t.Helper()
	harness.Build(t, example)
	port := harness.FreePort(t)
	env = append(env, "MCP_AUTH_MODE=oauth", "OAUTH_ISSUER_URL="+provider.URL, "OAUTH_AUDIENCE=http://127.0.0.1:"+port+"/mcp")
	return harness.StartOn(t, port, example, env...)
}

// visitNotes has the TypeScript client use the example as alice, and checks each answer.
func visitNotes(t *testing.T, notes *harness.Process, version string, saved harness.Saved) harness.Outcome {
	t.Helper()
	outcome, err := harness.Visit{URL: notes.URL, Version: version, Answers: alice, Saved: saved, Calls: []harness.Call{
		{Name: "whoami"},
		{Name: "note_put", Arguments: args{"key": "plan", "text": "ship it"}},
		{Name: "note_get", Arguments: args{"key": "plan"}},
	}}.Run(t)
	if err != nil {
		t.Fatalf("after the sign-ins %q: %v", outcome.SignIns, err)
	}
	if outcome.Version != version {
		t.Errorf("the client spoke %q, want %s", outcome.Version, version)
	}
	holds(t, `"clientId":"`+outcome.Saved.ClientID()+`","sub":"alice","tenantId":"acme"`)(outcome.Results[0], nil)
	holds(t, `"text":"saved"`)(outcome.Results[1], nil)
	holds(t, `"text":"ship it"`)(outcome.Results[2], nil)
	return outcome
}

// signIn signs in with a new client, and returns its registration and tokens.
func signIn(t *testing.T, notes *harness.Process) harness.Saved {
	t.Helper()
	return visitNotes(t, notes, mcp.ProtocolVersion20260728, harness.Saved{}).Saved
}

// wantStatus sends a token in a raw request, since an MCP client would hide a refusal by getting a new token.
func wantStatus(t *testing.T, notes *harness.Process, token string, want int) {
	t.Helper()
	answer, err := mcpclient.Client{URL: notes.URL, Token: token, V2026: true}.Call(t.Context(), mcp.MethodToolsCall, args{"name": "whoami"})
	if err != nil {
		t.Fatal(err)
	}
	if answer.Status != want {
		t.Errorf("status = %d, want %d: %s", answer.Status, want, answer.Body)
	}
	if challenge := answer.Header.Get("WWW-Authenticate"); want == http.StatusUnauthorized && !strings.Contains(challenge, `error="invalid_token"`) {
		t.Errorf("challenge = %q, want invalid_token", challenge)
	}
}
