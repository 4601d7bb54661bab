//go:build unix

package interop

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestIssuerOutage(t *testing.T) {
	t.Parallel()
	eachOutage(t, func(t *testing.T, o outage) {
		issuer := guardtest.NewIssuer(t)
		relay := harness.StartRelay(t)
		relay.Add(issuer.URL)
		env := []string{"MCP_AUTH_MODE=oauth", "OAUTH_ISSUER_URL=" + relay.URL, "OAUTH_AUDIENCE=" + issuer.Config().Audiences[0]}
		mint := func(by *guardtest.Issuer, lifetime time.Duration) string {
			return by.Token(guardtest.Caller{Claims: args{"iss": relay.URL, "exp": time.Now().Add(lifetime).Unix()}})
		}
		whoami := func(at *harness.Process, token string, status int) probe {
			return probe{bearerAt(at.URL, token), "whoami", args{}, status}
		}
		warm := harness.Start(t, "notes", env...)
		awaitService(t, map[string]probe{"valid": whoami(warm, mint(issuer, time.Hour), http.StatusOK)})

		o.begin(relay)
		// A process that has fetched the keys still verifies tokens, even new ones.
		valid := mint(issuer, 2*time.Hour)
		foreign := mint(guardtest.NewIssuer(t), time.Hour)
		wantStatus(t, warm, valid, http.StatusOK)
		wantStatus(t, warm, mint(issuer, -time.Hour), http.StatusUnauthorized)
		awaitReadiness(t, warm, http.StatusOK, `"keys":"ok"`)

		cold := harness.Start(t, "notes", env...)
		probes := map[string]probe{"valid": whoami(cold, valid, http.StatusOK), "foreign": whoami(cold, foreign, http.StatusUnauthorized)}
		wantUnavailable(t, probes)
		awaitReadiness(t, cold, http.StatusServiceUnavailable, `"keys":"unavailable"`)

		o.end(relay)
		ended := time.Now()
		// Readiness must recover without a call, since a load balancer sends none to a process that is not ready.
		awaitReadiness(t, cold, http.StatusOK, `"keys":"ok"`)
		awaitService(t, probes)
		t.Logf("service was back after %v", time.Since(ended).Round(time.Millisecond))
	})
}

func TestIntrospectionOutage(t *testing.T) {
	t.Parallel()
	eachOutage(t, func(t *testing.T, o outage) {
		client := harness.ProviderClient{ID: "notes", Secret: "the notes server's secret"}
		provider := startProvider(t, harness.ProviderConfig{Opaque: true, Client: &client})
		relay := harness.StartRelay(t)
		relay.Add(provider.URL)
		notes := startExampleAt(t, "notes", provider, "OAUTH_INTROSPECTION_URL="+relay.URL+"/token/introspection", "OAUTH_INTROSPECTION_CACHE=0",
			"OAUTH_INTROSPECTION_CLIENT_ID="+client.ID, "OAUTH_INTROSPECTION_CLIENT_SECRET="+client.Secret)
		kept := signIn(t, notes)
		revoked := signIn(t, notes)

		o.begin(relay)
		provider.Revoke(revoked.ClientID(), revoked.Token("access_token"))
		probes := map[string]probe{
			"valid":   {bearerAt(notes.URL, kept.Token("access_token")), "whoami", args{}, http.StatusOK},
			"revoked": {bearerAt(notes.URL, revoked.Token("access_token")), "whoami", args{}, http.StatusUnauthorized},
		}
		wantUnavailable(t, probes)
		o.end(relay)
		awaitService(t, probes)
	})
}

func TestProxyKeepsItsGrantsThroughAnOutage(t *testing.T) {
	t.Parallel()
	eachOutage(t, func(t *testing.T, o outage) {
		relay := harness.StartRelay(t)
		notes := startProxied(t, "notes", harness.ProviderConfig{}, append([]string{"OAUTH_UPSTREAM_TOKEN_URL=" + relay.URL + "/token"}, withJWTs...)...)
		relay.Add(notes.provider.URL)
		app := notes.register(t)
		ours := notes.signIn(t, app)

		o.begin(relay)
		wantStatus(t, notes.Process, ours.Access, http.StatusOK)
		wantFormUnavailable(t, renewalLimit, notes.Base+"/oauth/token", url.Values{"client_id": {app.ID}, "grant_type": {"refresh_token"}, "refresh_token": {ours.Refresh}})
		o.end(relay)
		wantStatus(t, notes.Process, app.refresh(t, ours.Refresh).Access, http.StatusOK)
	})
}
