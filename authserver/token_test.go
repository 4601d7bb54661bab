package authserver_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestACodeNeedsItsClientVerifierAndRedirect(t *testing.T) {
	f := start(t)
	id := f.newClient()
	code := f.browser("ann").code(id)
	for change, want := range map[string]string{
		"client_id=" + f.newClient(): "invalid_grant", "code_verifier=": "invalid_grant", "code_verifier=" + strings.Repeat("a", 43): "invalid_grant",
		"redirect_uri=http://127.0.0.1:4001/callback": "invalid_grant", "code=" + code[:len(code)-4] + "AAAA": "invalid_grant",
		"code=": "invalid_request", "grant_type=": "invalid_request", "grant_type=password": "unsupported_grant_type", "grant_type=client_credentials": "unauthorized_client",
	} {
		f.redeem(id, code, change).refused(400, want)
	}
	f.browser("").send(http.MethodPost, "/oauth/token", "grant_type=refresh_token&grant_type=authorization_code").refused(400, "invalid_request")
	f.fails(code)

	answer := f.redeem(id, code).is(200)
	mcptest.Equal(t, answer.header.Get("Cache-Control")+answer.field("token_type")+answer.field("expires_in"), "no-storeBearer3600")
	access, refresh := answer.tokens()
	f.fails(refresh)
	f.fails(access[:len(access)-4] + "AAAA")
	for _, secret := range []string{code, access, refresh, refresh[:len(refresh)-43]} {
		mcptest.Lacks(t, f.store.written.String()+f.log.String(), secret[len(secret)-43:])
	}
	mcptest.Lacks(t, f.store.written.String(), "tenant/")
}

func TestLifetimes(t *testing.T) {
	f := start(t)
	id := f.newClient()
	late := f.browser("ann").code(id)
	access, refresh := f.signIn("ann", id)
	f.Advance(5 * time.Minute)
	f.redeem(id, late).refused(400, "invalid_grant")
	f.works(access)
	f.Advance(55 * time.Minute)
	f.fails(access)
	_, refresh = f.refresh(id, refresh).tokens()
	f.Advance(30 * 24 * time.Hour)
	f.refresh(id, refresh).refused(400, "invalid_grant")
}

func TestTokensThatLastUntilRevoked(t *testing.T) {
	f := start(t, func(c *mcpguard.Config) { c.AuthServer.TokensLastUntilRevoked = true })
	id := f.newClient()
	answer := f.redeem(id, f.browser("ann").code(id))
	mcptest.Lacks(t, answer.body+f.browser("").get("/.well-known/oauth-authorization-server").body, "expires_in", "refresh_token")
	f.Advance(1000 * 24 * time.Hour)
	f.works(answer.field("access_token"))
	f.post("/oauth/revoke", "token="+answer.field("access_token")).is(200)
	f.fails(answer.field("access_token"))
}

func TestACodeWorksOnce(t *testing.T) {
	f := start(t)
	id := f.newClient()
	raced := f.browser("ann").code(id)
	replies := race(20, func() reply { return f.redeem(id, raced) })
	mcptest.Equal(t, len(slices.DeleteFunc(replies, func(r reply) bool { return r.field("error") == "invalid_grant" })), 1)

	code := f.browser("ann").code(id)
	_, refresh := f.redeem(id, code).tokens()
	f.Advance(10 * time.Minute)
	access, refresh := f.refresh(id, refresh).tokens()
	f.redeem(id, code, "code_verifier="+strings.Repeat("a", 43)).refused(400, "invalid_grant")
	f.works(access)
	f.redeem(id, code).refused(400, "invalid_grant")
	f.fails(access)
	f.refresh(id, refresh).refused(400, "invalid_grant")
}

func TestRefreshTokensRotate(t *testing.T) {
	f := start(t)
	id := f.newClient()
	access, first := f.signIn("ann", id)
	f.refresh(f.newClient(), first).refused(400, "invalid_grant")
	// Whoever has only an access token knows where the grant is, and must not be able to end it as a replay.
	f.refresh(id, "mgr_"+access[4:]+strings.Repeat("A", 43)).refused(400, "invalid_grant")

	replies := race(8, func() reply { return f.refresh(id, first) })
	f.Advance(11 * time.Second)
	var refresh string
	for _, raced := range replies {
		f.works(raced.is(200).field("access_token"))
		access, refresh = f.refresh(id, raced.field("refresh_token")).tokens()
	}
	f.Advance(10 * time.Second)
	f.refresh(id, first).refused(400, "invalid_grant")
	f.fails(access)
	f.refresh(id, refresh).refused(400, "invalid_grant")
}

func TestRefreshNeverAddsScopes(t *testing.T) {
	f := start(t)
	id := f.newClient()
	_, refresh := f.signIn("ann", id)
	f.refresh(id, refresh, "scope=team:blue").refused(400, "invalid_scope")
	access, _ := f.refresh(id, refresh, "scope=mcp mcp:write offline_access").tokens()
	f.mcp(access).Tool("write", nil).HasStatus(403).Challenge(`scope="mcp:write"`)
}

func TestABurstOfRefreshesRevokesNothing(t *testing.T) {
	f := start(t)
	id := f.newClient()
	_, first := f.signIn("ann", id)
	var access string
	for range 31 {
		access, _ = f.refresh(id, first).tokens()
	}
	f.refresh(id, first).is(429)
	f.works(access)
}

func TestRightsAreLookedUpAtRefresh(t *testing.T) {
	var current atomic.Pointer[authserver.User]
	f := start(t, func(c *mcpguard.Config) {
		c.AuthServer.Lookup = func(context.Context, string, string) (authserver.User, error) {
			if current.Load() == nil {
				return authserver.User{}, errors.New("down")
			}
			return *current.Load(), nil
		}
	})
	id := f.newClient()
	ann := f.browser("ann")
	access, refresh := f.redeem(id, ann.decide(ann.authorize(id), "allow", "mcp:write").query().Get("code")).tokens()
	f.refresh(id, refresh).is(503)
	current.Store(&authserver.User{Subject: "ann", TenantID: "acme", Scopes: []string{"mcp"}})
	fresh, refresh := f.refresh(id, refresh).tokens()
	mcptest.Equal(t, f.works(access)+f.works(fresh), "ann@acme [mcp]ann@acme [mcp]")
	current.Store(new(authserver.User))
	f.refresh(id, refresh).refused(400, "invalid_grant")
	f.fails(fresh)
}

func TestRevocation(t *testing.T) {
	f := start(t)
	id := f.newClient()
	for _, byRefresh := range []bool{false, true} {
		access, refresh := f.signIn("ann", id)
		token := map[bool]string{false: access, true: refresh}[byRefresh]
		f.post("/oauth/revoke", "token="+token, "client_id="+f.newClient()).is(200)
		f.post("/oauth/revoke", "token="+token[:50]+"AAAA"+token[54:], "client_id="+id).is(200)
		f.works(access)
		f.post("/oauth/revoke", "token="+token, "client_id="+id).is(200)
		f.fails(access)
		f.refresh(id, refresh).refused(400, "invalid_grant")
	}
	f.post("/oauth/revoke", "token=unknown", "client_id="+id).is(200)
	f.post("/oauth/revoke", "client_id="+id).refused(400, "invalid_request")
}

func TestClientCredentials(t *testing.T) {
	const secret = "client_secret=a long enough secret+"
	f := start(t, func(c *mcpguard.Config) {
		c.AuthServer.Clients = []authserver.Client{{ID: "job", Secret: secret[14:], TenantID: "acme", Scopes: []string{"mcp"}}}
	})
	ask := func(pairs ...string) reply {
		return f.post("/oauth/token", append([]string{"grant_type=client_credentials", "client_id=job", secret}, pairs...)...)
	}
	access, refresh := ask("scope=mcp:write").tokens()
	mcptest.Equal(t, f.works(access)+refresh, "client:job@acme [mcp]")
	ask("client_secret=").refused(401, "invalid_client")
	ask("scope=other").refused(400, "invalid_scope")
	anonymous := f.register(object{"token_endpoint_auth_method": "client_secret_post"})
	ask("client_id="+anonymous.field("client_id"), "client_secret="+anonymous.field("client_secret")).refused(400, "unauthorized_client")
	mcptest.Contains(t, f.browser("").get("/.well-known/oauth-authorization-server").body, "client_credentials")

	for range 100 {
		ask().is(200)
	}
	f.fails(access)
}

func TestAnOutageIsNeverInvalidGrant(t *testing.T) {
	f := start(t)
	id := f.newClient()
	access, refresh := f.signIn("ann", id)
	f.store.down.Store(true)
	mcptest.Lacks(t, f.refresh(id, refresh).refused(503, "temporarily_unavailable").body, "db.internal")
	f.post("/oauth/revoke", "token="+access).is(503)
	ann := f.browser("ann")
	consent := ann.authorize(id)
	ann.decide(consent, "allow").page(503)
	f.mcp(access).Tool("whoami", nil).HasStatus(503)
	mcptest.Equal(t, f.runs.Load(), 0)
	f.store.down.Store(false)
	f.refresh(id, refresh).is(200)
	f.redeem(id, ann.decide(consent, "allow").query().Get("code")).is(200)
}

func TestOnAnotherOriginBelowAPrefix(t *testing.T) {
	mux := http.NewServeMux()
	origin := httptest.NewServer(mux)
	defer origin.Close()
	issuer := origin.URL + "/id"
	resource := "https://mcp.acme.test/mcp"
	f := start(t, func(c *mcpguard.Config) {
		config := *c.AuthServer
		config.Issuer = issuer
		config.Resource = resource
		config.Store = c.Store
		config.Logger = c.Logger
		mux.Handle("/", mcptest.Must(authserver.New(config)))
		c.AuthServer = nil
		c.Strategy = authserver.Strategy(c.Store, issuer, resource)
	})
	mcptest.Contains(t, f.browser("").get("/.well-known/oauth-protected-resource").body, issuer)
	f.base = issuer
	mcptest.Equal(t, mcptest.Must(idp.NewDiscovery(http.DefaultClient, issuer).Get(t.Context())).Text("token_endpoint"), issuer+"/oauth/token")
	id := f.newClient()
	access, refresh := f.signIn("ann", id)
	f.works(access)

	neighbour := start(t, func(c *mcpguard.Config) { c.Store = f.store })
	neighbour.fails(access)
	neighbour.refresh(id, refresh).refused(401, "invalid_client")
}
