//go:build unix

package interop

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

// earlierSignIn is what a client holds from the released server.
type earlierSignIn struct {
	app oauthApp
	// second came from refreshing first.
	first, second tokenPair
	unusedCode    string
}

func TestSignInsSurviveAnUpgrade(t *testing.T) {
	eachSharedStore(t, func(t *testing.T, store string) {
		rows := harness.StartReleased(t, "signin", "SIGNIN_USERS=alice:"+rowsPassword+":acme", "MCP_STATE_URL="+store)
		rows.URL = rows.Base + "/acme/mcp"
		browser := harness.NewBrowser(allowAs("alice"))
		public := signInEarlier(t, rows, browser, "none")
		confidential := signInEarlier(t, rows, browser, "client_secret_post")
		holds(t, "inserted")(callRows(t, rows.URL, public.second.Access, insertRowCall))

		// The released server shows the consent form, and the current build receives its submission.
		browser.Before = func(r *http.Request) {
			if r.URL.Path == "/oauth/consent" {
				rows.Upgrade()
			}
		}
		code := public.app.authorize(t, browser, rows.URL)
		browser.Before = func(*http.Request) {}
		const newForm = "mgi1_"
		later := registerApp(t, rows, unopenedCallback, "none")
		if strings.HasPrefix(public.app.ID, newForm) || !strings.HasPrefix(later.ID, newForm) {
			t.Fatalf("the client IDs are %s and then %s, want one from each build", public.app.ID, later.ID)
		}
		wantRow(t, rows, public.app.redeem(t, code))

		for _, secret := range []string{"", "not-the-secret"} {
			impostor := confidential.app
			impostor.Secret = secret
			impostor.wantNoRefresh(t, confidential.second.Refresh, http.StatusUnauthorized, "invalid_client")
		}
		public.useAndRevoke(t, rows, browser)
		confidential.useAndRevoke(t, rows, browser)
	})
}

func signInEarlier(t *testing.T, rows *harness.Process, browser *harness.Browser, authMethod string) earlierSignIn {
	t.Helper()
	app := registerApp(t, rows, unopenedCallback, authMethod)
	first := app.redeem(t, app.authorize(t, browser, rows.URL))
	second := app.refresh(t, first.Refresh)
	return earlierSignIn{app: app, first: first, second: second, unusedCode: app.authorize(t, browser, rows.URL)}
}

// useAndRevoke uses the client's tokens and code after the upgrade, and then revokes its first grant.
func (e earlierSignIn) useAndRevoke(t *testing.T, rows *harness.Process, browser *harness.Browser) {
	t.Helper()
	wantRow(t, rows, e.second)
	redeemed := e.app.redeem(t, e.unusedCode)
	wantRow(t, rows, redeemed)
	third := e.app.refresh(t, e.second.Refresh)
	wantRow(t, rows, third)
	fourth := e.app.refresh(t, third.Refresh)
	wantRow(t, rows, fourth)

	// Revoking a token that the released server issued ends its whole grant, and no other grant.
	e.app.revoke(t, e.second.Access)
	for _, tokens := range []tokenPair{e.first, e.second, third, fourth} {
		wantStatus(t, rows, tokens.Access, http.StatusUnauthorized)
		e.app.wantNoRefresh(t, tokens.Refresh, http.StatusBadRequest, "invalid_grant")
	}
	wantRow(t, rows, redeemed)
	wantRow(t, rows, e.app.redeem(t, e.app.authorize(t, browser, rows.URL)))
}

// wantRow checks that tokens can read the row that was added before the upgrade.
func wantRow(t *testing.T, rows *harness.Process, tokens tokenPair) {
	t.Helper()
	holds(t, `"rows":[{"fruit":"quince"}]`)(callRows(t, rows.URL, tokens.Access, listRowsCall))
}

func (a oauthApp) wantNoRefresh(t *testing.T, token string, status int, code string) {
	t.Helper()
	var refusal args
	a.postForm(t, "/oauth/token", url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}}, status, &refusal)
	holds(t, `"error":"`+code+`"`)(refusal, nil)
}
