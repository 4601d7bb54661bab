package interop

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestOpaqueTokensAreIntrospected(t *testing.T) {
	// RFC 6749 requires these characters to be form-encoded in Basic authentication.
	client := harness.ProviderClient{ID: "notes", Secret: "a+secret: 100%"}
	provider := startProvider(t, harness.ProviderConfig{Opaque: true, Client: &client})
	start := func(t *testing.T, env ...string) *harness.Process {
		t.Helper()
		return startExampleAt(t, "notes", provider,
			append(env, "OAUTH_INTROSPECTION_CLIENT_ID="+client.ID, "OAUTH_INTROSPECTION_CLIENT_SECRET="+client.Secret)...)
	}

	t.Run("without the cache, a revoked token is refused at once", func(t *testing.T) {
		notes := start(t, "OAUTH_INTROSPECTION_CACHE=0")
		saved := signIn(t, notes)
		token := saved.Token("access_token")
		if strings.Contains(token, ".") {
			t.Fatalf("the token %q is not opaque", token)
		}
		wantStatus(t, notes, token, http.StatusOK)
		provider.Revoke(saved.ClientID(), token)
		wantStatus(t, notes, token, http.StatusUnauthorized)
	})

	t.Run("a cached token is accepted after its revocation", func(t *testing.T) {
		notes := start(t, "OAUTH_INTROSPECTION_CACHE=5m", "OAUTH_INTROSPECTION_URL="+provider.URL+"/token/introspection")
		saved := signIn(t, notes)
		token := saved.Token("access_token")
		provider.Revoke(saved.ClientID(), token)
		wantStatus(t, notes, token, http.StatusOK)
		notes.Restart()
		wantStatus(t, notes, token, http.StatusUnauthorized)
	})

	t.Run("a refresh token and another audience's token are refused", func(t *testing.T) {
		notes := start(t)
		other := start(t)
		saved := signIn(t, notes)
		wantStatus(t, other, saved.Token("access_token"), http.StatusUnauthorized)
		wantStatus(t, notes, saved.Token("refresh_token"), http.StatusUnauthorized)
		wantStatus(t, notes, saved.Token("access_token"), http.StatusOK)
	})
}
