package interop

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

var workspaceCall = harness.Call{Name: "workspace_get", Arguments: args{}}

func TestGatewayBackendVerifiesTheUpstreamJWT(t *testing.T) {
	gateway := startProxied(t, "gateway", harness.ProviderConfig{}, withJWTs...)
	outcome, err := harness.Visit{URL: gateway.URL, Version: versions[1], Answers: allowAs("alice"), Calls: []harness.Call{workspaceCall}}.Run(t)
	holds(t, `\"subject\":\"alice\",\"tenant\":\"acme\",\"audience\":\"`+proxyAudience)(outcome.Results, err)
}

func TestBackendGetsARefreshedUpstreamJWTAfterExpiry(t *testing.T) {
	mirror := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = json.NewEncoder(w).Encode(r.Header.Get("Authorization")) // A failure shows in the tool's result.
	}))
	defer mirror.Close()
	gateway := startProxied(t, "gateway", harness.ProviderConfig{TokenSeconds: 6}, append([]string{"MCP_BACKEND_URL=" + mirror.URL}, withJWTs...)...)
	ours := gateway.signIn(t, gateway.register(t)).Access
	call := func() (received string) {
		t.Helper()
		result, err := callRows(t, gateway.URL, ours, workspaceCall)
		received = gateway.upstream(t).Access
		holds(t, "Bearer "+received)(result, err)
		return received
	}

	first := call()
	expires := jose.Peek(first).Expires
	if expires.IsZero() {
		t.Fatalf("the backend got %q, want a JWT", first)
	}
	gateway.Restart()
	// The test cannot move another process's clock, so it waits until the token expires.
	<-time.After(time.Until(expires))
	if second := call(); !jose.Peek(second).Expires.After(expires) {
		t.Errorf("the backend got %q, want a token that outlasts %v", second, expires)
	}
}
