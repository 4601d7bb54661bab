package authserver_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestAllowedRedirects(t *testing.T) {
	f := start(t, behindProxy, func(c *mcpguard.Config) {
		c.AuthServer.AllowedRedirects = []string{
			"https://claude.test/back", "http://127.0.0.1:1/callback", "http://localhost:*", "https://*.apps.test/back", "https://chat.test/connector/*", "cursor://app.test/*",
		}
	})
	register := func(uris ...string) reply {
		f.Advance(time.Second)
		return f.register(object{"redirect_uris": uris})
	}
	for _, uri := range []string{
		"https://claude.test/back", callback, "http://127.0.0.1/callback", "http://localhost:9/any/path", "http://localhost", "https://one.apps.test/back",
		"https://chat.test/connector", "https://chat.test/connector/oauth/a-B_1.x", "cursor://app.test/oauth/back",
	} {
		f.browser("ann").authorize(register(uri).is(201).field("client_id"), "redirect_uri="+uri).page(200)
	}
	for _, uri := range []string{
		"https://claude.test/back/", "https://claude.test/back?next=x", "https://claude.test:8443/back", "https://claudextest/back", "https://claude.test.evil.test/back",
		"https://evil.test/https://claude.test/back", "http://127.0.0.1/other", "http://[::1]/callback", "https://localhost.evil.test/",
		"https://apps.test/back", "https://evilapps.test/back", "https://a.b.apps.test/back", "https://evil.test/.apps.test/back", "https://evil.test?.apps.test/back",
		"https://chat.test/connectors", "https://chat.test/connector/../out", "https://chat.test/connector/%2e%2e/out", "https://chat.test/connector//evil.test",
		"https://chat.test/connector/a?next=x", "https://chat.test/connector/..;/out", "cursor://app.test.evil/back",
	} {
		register(uri).refused(400, "invalid_redirect_uri")
		register(callback, uri).refused(400, "invalid_redirect_uri")
	}
}

// restarted is f with other settings.
func (f *fixture) restarted(change func(*authserver.Config)) *fixture {
	return start(f.t, beside(f), operatorClient, func(c *mcpguard.Config) {
		c.HTTP.PublicURL = f.base
		change(c.AuthServer)
	})
}

func TestAStricterPolicyHoldsForExistingClients(t *testing.T) {
	for name, change := range map[string]func(*authserver.Config){
		"redirects":    func(c *authserver.Config) { c.AllowedRedirects = []string{"https://other.test/back"} },
		"registration": func(c *authserver.Config) { c.DisableRegistration = true },
		"hook": func(c *authserver.Config) {
			c.AllowClient = func(_ context.Context, client authserver.ClientInfo) (bool, error) {
				return client.Name != "Test client" || client.HasDocument || client.RedirectURIs[0] != callback, nil
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			id := f.newClient()
			ann := f.browser("ann")
			_, refresh := f.signIn("ann", id)
			consent := ann.authorize(id)
			code := ann.code(id)
			strict := f.restarted(change)
			mcptest.Equal(t, strict.register(nil).field("client_id"), "")
			strict.browser("ann").authorize(id).page(400)
			ann.send(http.MethodPost, strict.base+"/oauth/consent", form("flow="+consent.hidden("flow"), "decision=allow")).page(400)
			strict.redeem(id, code).refused(401, "invalid_client")
			strict.refresh(id, refresh).refused(401, "invalid_client")
			strict.signIn("ann", "ours")
			f.refresh(id, refresh).is(200)
		})
	}
}

func TestSwitchedOffClientsAreNotAdvertised(t *testing.T) {
	f := start(t).restarted(func(c *authserver.Config) {
		c.DisableRegistration = true
		c.DisableClientDocuments = true
	})
	metadata := f.browser("").get("/.well-known/oauth-authorization-server")
	mcptest.Equal(t, metadata.field("registration_endpoint")+metadata.field("client_id_metadata_document_supported"), "false")
	f.register(nil).refused(403, "access_denied")
	dials := f.publish("1.2.3.4", document(nil))
	f.browser("ann").authorize(documentURL).page(400)
	mcptest.Equal(t, dials.Load(), 0)
}

func TestAllowClientErrorIsAnOutage(t *testing.T) {
	f := start(t)
	id := f.newClient()
	_, refresh := f.signIn("ann", id)
	f.restarted(func(c *authserver.Config) {
		c.AllowClient = func(context.Context, authserver.ClientInfo) (bool, error) { return true, errors.New("down") }
	}).refresh(id, refresh).is(503)
}

func TestTheProxyTakesItsPolicyFromTheEnvironment(t *testing.T) {
	for name, value := range map[string]string{
		"OAUTH_ALLOWED_REDIRECTS": "http://127.0.0.1/callback, desk://app/back", "OAUTH_REDIRECT_SCHEMES": "desk", "OAUTH_CLIENT_DOCUMENTS": "false",
		"OAUTH_ACCESS_TOKEN_TTL": "5m", "OAUTH_REFRESH_TOKEN_TTL": "2d", "OAUTH_GRANT_MAX_AGE": "3d",
	} {
		t.Setenv(name, value)
	}
	x := startProxy(t, newProvider(t, reader()), func(c *mcpguard.Config) { c.SignIn = mcpguard.ConfigFromEnv().SignIn })
	x.register(object{"redirect_uris": []string{"desk://app/back"}}).is(201)
	x.register(object{"redirect_uris": []string{"https://other.test/"}}).is(400)
	mcptest.Equal(t, x.browser("").get("/.well-known/oauth-authorization-server").field("client_id_metadata_document_supported"), "false")
	_, idle := x.signIn()
	_, refresh := x.signIn()
	x.Advance(47 * time.Hour)
	answer := x.refresh(x.client, refresh)
	mcptest.Equal(t, answer.field("expires_in"), "300")
	x.Advance(time.Hour)
	x.refresh(x.client, idle).refused(400, "invalid_grant")
	x.Advance(24 * time.Hour)
	x.refresh(x.client, answer.field("refresh_token")).refused(400, "invalid_grant")
}

func TestMistakesInThePolicy(t *testing.T) {
	report := func(signIn mcpguard.SignInConfig) string {
		_, err := mcpguard.New(t.Context(), server.NewMCPServer("test", "1"), mcpguard.Config{
			Logger: slog.New(slog.DiscardHandler), HTTP: mcpguard.HTTPConfig{PublicURL: "https://mcp.test"}, SignIn: signIn,
			AuthServer: &authserver.Config{LoginURL: "/login", User: new(fixture).user, GrantMaxAge: time.Hour},
		})
		return fmt.Sprint(err)
	}
	for _, entry := range []string{"*", "https://*", "https://*/*", "https://*.com/*", "https://*example.com/", "https://a.test/b*", "https://a.test*", "http://a.test/", "cursor://*", "cursor:/*", "https://a.test/?x=/*"} {
		mcptest.Contains(t, report(mcpguard.SignInConfig{AllowedRedirects: []string{entry}}), "OAUTH_ALLOWED_REDIRECTS", entry)
	}
	mcptest.Contains(t, report(mcpguard.SignInConfig{AccessTokenTTL: -time.Hour}), "OAUTH_ACCESS_TOKEN_TTL")
	mcptest.Contains(t, report(mcpguard.SignInConfig{GrantMaxAge: time.Minute}), "OAUTH_GRANT_MAX_AGE", "keep one")
	mcptest.Contains(t, report(mcpguard.SignInConfig{DynamicRegistration: new(false), ClientDocuments: new(false)}), "no client that could sign in")
}

func TestSignInsRefusalsReplaysAndRevocationsAreAudited(t *testing.T) {
	events := new(mcptest.Log)
	f := start(t, func(c *mcpguard.Config) {
		c.Audit = func(_ context.Context, e mcpguard.AuditEvent) {
			fmt.Fprintln(events, e.Method, e.Name, e.Subject+"@"+e.TenantID, e.ClientID, e.Allowed, e.Reason)
		}
	}, operatorClient)
	ann := f.browser("ann")
	ann.decide(ann.authorize("ours"), "deny")
	code := ann.code("ours")
	f.redeem("ours", code).is(200)
	f.redeem("ours", code).is(400)
	access, _ := f.signIn("bob", "ours")
	f.post("/oauth/revoke", "token="+access).is(200)
	f.redeem("a secret by mistake", code).is(401)
	mcptest.Equal(t, events.String(), `oauth/refusal /oauth/consent ann@acme ours false access_denied
oauth/sign_in /oauth/token ann@acme ours true 
oauth/replay /oauth/token ann@acme ours false code_reused
oauth/revocation /oauth/token ann@acme ours false code_reused
oauth/refusal /oauth/token ann@acme ours false invalid_grant
oauth/sign_in /oauth/token bob@acme ours true 
oauth/revocation /oauth/revoke bob@acme ours false revoked_by_client
oauth/refusal /oauth/token @  false invalid_client
`)
}

func TestTheConnectionsPageShowsTheLastRefresh(t *testing.T) {
	f := start(t)
	id := f.newClient()
	_, refresh := f.signIn("ann", id)
	f.Advance(72 * time.Hour)
	f.refresh(id, refresh).is(200)
	at := mcptest.Must(f.Guard.AuthServer().Connections(t.Context(), authserver.User{Subject: "ann", TenantID: "acme"}))[0].RefreshedAt
	mcptest.Equal(t, time.Until(at) > 71*time.Hour, true)
	mcptest.Contains(t, f.browser("ann").get("/oauth/connections").body, "Last refreshed "+at.Format("2 Jan 2006, 15:04"))
}
