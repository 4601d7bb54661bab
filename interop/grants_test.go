package interop

import (
	"net/url"
	"path/filepath"
	"testing"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestGrantsSurviveACrash(t *testing.T) {
	rows := startRows(t)
	app := registerApp(t, rows, unopenedCallback, "client_secret_post")
	rows.Restart()
	code := app.authorize(t, harness.NewBrowser(allowAs("alice")), rows.URL)
	rows.Restart()
	first := app.redeem(t, code)
	rows.Restart()
	holds(t, "inserted")(callRows(t, rows.URL, first.Access, insertRowCall))
	second := app.refresh(t, first.Refresh)
	if second.Access == first.Access || second.Refresh == first.Refresh {
		t.Errorf("a refresh of %v gave %v, want both tokens new", first, second)
	}
	rows.Restart()
	holds(t, "quince")(callRows(t, rows.URL, second.Access, listRowsCall))
	holds(t, "inserted")(callRows(t, rows.URL, app.refresh(t, second.Refresh).Access, insertRowCall))
}

func TestDatabaseHoldsNoCredential(t *testing.T) {
	rows := startRows(t)
	app := registerApp(t, rows, unopenedCallback, "client_secret_post")
	browser := harness.NewBrowser(allowAs("alice"))
	code := app.authorize(t, browser, rows.URL)
	first := app.redeem(t, code)
	second := app.refresh(t, first.Refresh)
	holds(t, "inserted")(callRows(t, rows.URL, second.Access, insertRowCall))
	credentials := map[string]string{
		"password": rowsPassword, "client secret": app.Secret,
		"used code": code, "unused code": app.authorize(t, browser, rows.URL),
		"first access token": first.Access, "first refresh token": first.Refresh,
		"second access token": second.Access, "second refresh token": second.Refresh,
	}
	for _, cookie := range browser.Jar.Cookies(&url.URL{Scheme: "http", Host: "127.0.0.1", Path: "/oauth/authorize"}) {
		// This cookie holds only the IDs of grants, which are not credentials.
		if cookie.Name != "mcpguard-answers" {
			credentials["cookie "+cookie.Name] = cookie.Value
		}
	}

	wantNoneStored(t, rows, filepath.Join("mcpguard", "signin.db"), credentials, "quince", app.callback)
}
