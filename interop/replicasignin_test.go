//go:build unix

package interop

import (
	"crypto/rand"
	"encoding/base64"
	"net/http"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

// frontOf returns a Process that has only the relay's URLs, for functions that need nothing else.
func frontOf(relay *harness.Relay, path string) *harness.Process {
	return &harness.Process{Base: relay.URL, URL: relay.URL + path}
}

func TestReplicasShareEveryStepOfSignIn(t *testing.T) {
	eachSharedStore(t, func(t *testing.T, store string) {
		relay := harness.StartRelay(t)
		startReplicas(t, relay, "signin", store, "SIGNIN_USERS=alice:"+rowsPassword+":acme")
		rows := frontOf(relay, "/acme/mcp")
		app := registerApp(t, rows, unopenedCallback, "none")
		browser := harness.NewBrowser(allowAs("alice"))
		wantAccess := func(tokens tokenPair, status int) {
			t.Helper()
			wantOnBoth(t, bearerAt(rows.URL, tokens.Access), status, "list_rows", args{})
		}
		wantInvalidGrant := func(form url.Values) {
			t.Helper()
			form.Set("client_id", app.ID)
			var refusal args
			app.post(t, "/oauth/token", "application/x-www-form-urlencoded", []byte(form.Encode()), http.StatusBadRequest, &refusal)
			holds(t, "invalid_grant")(refusal, nil)
		}

		first := app.redeem(t, app.authorize(t, browser, rows.URL))
		wantAccess(first, http.StatusOK)
		second := app.refresh(t, first.Refresh)
		wantAccess(second, http.StatusOK)
		app.revoke(t, second.Access)
		wantInvalidGrant(url.Values{"grant_type": {"refresh_token"}, "refresh_token": {second.Refresh}})
		wantAccess(second, http.StatusUnauthorized)

		// Replaying a code at the other process revokes the tokens that were issued for it.
		code := app.authorize(t, browser, rows.URL)
		third := app.redeem(t, code)
		wantAccess(third, http.StatusOK)
		wantInvalidGrant(url.Values{"grant_type": {"authorization_code"}, "code": {code}, "code_verifier": {appVerifier}, "redirect_uri": {app.callback}})
		wantAccess(third, http.StatusUnauthorized)
	})
}

func TestReplicasShareEveryStepOfTheProxy(t *testing.T) {
	harness.NeedNode(t)
	eachSharedStore(t, func(t *testing.T, store string) {
		t.Parallel() // The test mostly waits for a token to expire.
		relay := harness.StartRelay(t)
		client := harness.ProviderClient{ID: "proxy", Secret: rand.Text(), RedirectURIs: []string{relay.URL + "/auth/callback"}}
		provider := startProvider(t, harness.ProviderConfig{NoRegistration: true, Client: &client, TokenSeconds: 6})
		startReplicas(t, relay, "gateway", store, append([]string{
			"MCP_AUTH_MODE=oauth", "MCP_ENCRYPTION_KEYS=" + base64.StdEncoding.EncodeToString([]byte(rand.Text() + rand.Text())[:32]),
			"OAUTH_ISSUER_URL=" + provider.URL, "OAUTH_UPSTREAM_CLIENT_ID=" + client.ID, "OAUTH_UPSTREAM_CLIENT_SECRET=" + client.Secret,
		}, withJWTs...)...)
		gateway := proxied{Process: frontOf(relay, "/mcp"), provider: provider, client: client}
		wantIssued := func(want int) {
			t.Helper()
			if got := len(provider.Issued()); got != want {
				t.Errorf("the provider issued tokens %d times, want %d", got, want)
			}
		}

		app := gateway.register(t)
		ours := app.refresh(t, gateway.signIn(t, app).Refresh)
		wantIssued(2)

		// The test cannot move another process's clock, so it waits until the token expires.
		<-time.After(time.Until(jose.Peek(gateway.upstream(t).Access).Expires))
		c := bearerAt(gateway.URL, ours.Access)
		var calls sync.WaitGroup
		for range 16 {
			calls.Go(func() {
				if _, err := toolText(t.Context(), c, workspaceCall.Name, args{}); err != nil {
					t.Error(err)
				}
			})
		}
		calls.Wait()
		wantIssued(3)

		app.revoke(t, ours.Access)
		wantOnBoth(t, c, http.StatusUnauthorized, workspaceCall.Name, args{})
		if provider.Active(client, gateway.upstream(t).Refresh) {
			t.Error("the provider's refresh token outlived ours")
		}
	})
}
