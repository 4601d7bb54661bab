//go:build unix

package interop

import (
	"context"
	"net/http"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestStoreOutage(t *testing.T) {
	t.Parallel()
	for name, start := range databaseServers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			eachOutage(t, func(t *testing.T, o outage) { outlastStoreOutage(t, start(t), o) })
		})
	}
}

func outlastStoreOutage(t *testing.T, database *harness.Database, o outage) {
	issuer := guardtest.NewIssuer(t)
	store := "MCP_STATE_URL=" + database.URL
	platform := harness.Start(t, "platform", append(trusting(issuer), store)...)
	admin := bearerAt(platform.URL, issuer.Token(appAdmin))
	key := newAppKey(t, admin, "crm")
	revokedKey := newAppKey(t, admin, "old")
	holds(t, "deleted")(toolText(t.Context(), admin, "manage_app", args{"app": "old", "action": "delete"}))
	inSession := admin
	inSession.V2026 = false
	inSession.Session = openSession(t, inSession)

	rows := harness.Start(t, "signin", "SIGNIN_USERS=alice:"+rowsPassword+":acme", store)
	endpoint := rows.Base + "/acme/mcp"
	browser := harness.NewBrowser(allowAs("alice"))
	app := registerApp(t, rows, unopenedCallback, "none")
	tokens := app.redeem(t, app.authorize(t, browser, endpoint))
	revoked := app.redeem(t, app.authorize(t, browser, endpoint))
	app.revoke(t, revoked.Access)

	crm := args{"app": "crm"}
	probes := map[string]probe{
		"rights on app":   {admin, "manage_app", args{"app": "crm", "action": "update"}, http.StatusOK},
		"session":         {inSession, "list_apps", args{}, http.StatusOK},
		"app key":         {bearerAt(platform.URL, key), "list_apis", crm, http.StatusOK},
		"revoked app key": {bearerAt(platform.URL, revokedKey), "list_apis", crm, http.StatusUnauthorized},
		"token":           {bearerAt(endpoint, tokens.Access), "list_rows", args{}, http.StatusOK},
		"revoked token":   {bearerAt(endpoint, revoked.Access), "list_rows", args{}, http.StatusUnauthorized},
	}
	awaitService(t, probes)
	awaitReadiness(t, platform, http.StatusOK, `"store":"ok"`)

	o.begin(database)
	var others sync.WaitGroup
	for path, form := range map[string]url.Values{
		// invalid_grant would make a client drop its tokens, and 200 would claim a revocation that was not stored.
		"/oauth/token":  {"client_id": {app.ID}, "grant_type": {"refresh_token"}, "refresh_token": {tokens.Refresh}},
		"/oauth/revoke": {"client_id": {app.ID}, "token": {revoked.Refresh}},
	} {
		others.Go(func() { wantFormUnavailable(t, refusalLimit, rows.Base+path, form) })
	}
	others.Go(func() {
		// A JWT needs no store, so the outage is first noticed in the handler, when it is too late to change the HTTP status.
		ctx, cancel := context.WithTimeout(t.Context(), refusalLimit)
		defer cancel()
		fails(t, `"reason":"unavailable"`)(toolText(ctx, admin, "list_apps", args{}))
	})
	wantUnavailable(t, probes)
	others.Wait()
	if _, err := (probe{client: bearerAt(platform.URL, ""), tool: "list_apps"}).send(t.Context(), http.StatusUnauthorized); err != nil {
		t.Errorf("no token: %v", err)
	}
	awaitReadiness(t, platform, http.StatusServiceUnavailable, `"store":"unavailable"`)

	o.end(database)
	ended := time.Now()
	awaitService(t, probes)
	t.Logf("service was back after %v", time.Since(ended).Round(time.Millisecond))
	awaitReadiness(t, platform, http.StatusOK, `"store":"ok"`)
	awaitService(t, map[string]probe{
		"handler":         {admin, "list_apps", args{}, http.StatusOK},
		"refreshed token": {bearerAt(endpoint, app.refresh(t, tokens.Refresh).Access), "list_rows", args{}, http.StatusOK},
	})
}
