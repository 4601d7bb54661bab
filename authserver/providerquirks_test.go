package authserver_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/state"
)

// fronted returns a provider behind front, which reports whether it has answered a request itself.
func fronted(t *testing.T, s script, front func(http.ResponseWriter, *http.Request) bool) *provider {
	p := newProvider(t, s)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !front(w, r) {
			p.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	p.url = server.URL
	return p
}

// fault is an answer in place of the provider's.
type fault struct {
	path   string
	status int
	body   string
}

func (f *fault) answers(w http.ResponseWriter, r *http.Request) bool {
	if f == nil || r.URL.Path != f.path {
		return false
	}
	w.WriteHeader(f.status)
	fmt.Fprint(w, f.body)
	return true
}

// faulty returns a provider, and the fault that it has for now.
func faulty(t *testing.T, s script) (*provider, *atomic.Pointer[fault]) {
	current := new(atomic.Pointer[fault])
	return fronted(t, s, func(w http.ResponseWriter, r *http.Request) bool { return current.Load().answers(w, r) }), current
}

var (
	lastingFaults = []fault{
		{"/token", 400, `{"code":400,"error_code":"user_banned"}`}, {"/token", 400, `{"code":400,"error_code":"refresh_token_not_found"}`},
		{"/token", 400, `{"error":"invalid_request"}`}, {"/token", 400, `{"error":"interaction_required"}`},
		{"/token", 403, `{"error":"access_denied"}`}, {"/token", 200, `{"error":"bad_refresh_token"}`},
		{"/user", 401, ``}, {"/user", 403, `{"error_code":"user_not_found"}`},
	}
	passingFaults = []fault{
		{"/token", 401, `{"error":"invalid_client"}`}, {"/token", 401, `{"error":"unauthorized_client"}`}, {"/token", 400, `{"error":"temporarily_unavailable"}`},
		{"/token", 401, `{"error":"access_denied"}`}, {"/token", 400, `{"code":400,"error_code":"invalid_credentials"}`},
		{"/token", 408, `{"error":"timeout"}`}, {"/token", 429, `{"error":"too_many"}`}, {"/token", 502, `{"error":"invalid_grant"}`},
		{"/token", 403, `<html>Blocked`}, {"/token", 403, `{"error_code":1020}`},
		{"/user", 403, `<html>Blocked`}, {"/user", 429, ``}, {"/user", 500, ``},
	}
)

func admitEveryone(c *mcpguard.Config) {
	c.Upstream.AdmitEveryone = true
	c.Upstream.AdmitScopes = []string{"mcp"}
	c.Upstream.AdmitTenant = "acme"
}

func TestOnlyPermanentProviderErrorsRevokeAGrant(t *testing.T) {
	p, current := faulty(t, script{userinfo: object{"sub": "ann"}})
	x := startProxy(t, p, admitEveryone)
	for i, broken := range slices.Concat(lastingFaults, passingFaults) {
		t.Log(broken)
		access, refresh := x.signIn()
		current.Store(&broken)
		answer := x.refresh(x.client, refresh)
		current.Store(nil)
		if i < len(lastingFaults) {
			answer.refused(400, "invalid_grant")
			x.fails(access)
		} else {
			answer.refused(503, "temporarily_unavailable")
			x.works(access)
			x.refresh(x.client, refresh).is(200)
		}
	}
}

// deadlines notes how long each request may take.
type deadlines struct{ byPath sync.Map }

func (d *deadlines) RoundTrip(r *http.Request) (*http.Response, error) {
	deadline, _ := r.Context().Deadline()
	d.byPath.Store(r.URL.Path, time.Until(deadline))
	return http.DefaultTransport.RoundTrip(r)
}

func TestASlowTokenEndpointIsAwaited(t *testing.T) {
	seen := new(deadlines)
	x := startProxy(t, newProvider(t, reader()), func(c *mcpguard.Config) { c.OAuth.HTTPClient = &http.Client{Transport: seen} })
	isPatient := func(path string) bool {
		limit, _ := seen.byPath.LoadAndDelete(path)
		return limit.(time.Duration) > 15*time.Second
	}
	_, refresh := x.signIn()
	mcptest.Equal(t, isPatient("/token") && !isPatient("/keys"), true)
	x.refresh(x.client, refresh).is(200)
	mcptest.Equal(t, isPatient("/token"), true)
}

func TestAUserWithNoneOfTheScopesGetsNoGrant(t *testing.T) {
	x := startProxy(t, newProvider(t, script{access: object{"scope": "unrelated"}}))
	for scope, code := range map[string]string{"mcp": "access_denied", "chatapp": "invalid_scope"} {
		back := x.arrive("scope=" + scope)
		mcptest.Equal(t, back.Get("error")+back.Get("code"), code)
	}
	mcptest.Equal(t, x.store.written.String(), "")
}

func TestEntra(t *testing.T) {
	var refreshScope, askedGraph atomic.Value
	p := fronted(t, reader(), func(_ http.ResponseWriter, r *http.Request) bool {
		if r.URL.Path == "/user" {
			askedGraph.Store(true)
		} else if r.FormValue("grant_type") == "refresh_token" {
			refreshScope.Store(r.FormValue("scope"))
		}
		return false
	})
	x := startProxy(t, p, func(c *mcpguard.Config) {
		c.OAuth.Provider = auth.ProviderEntra
		c.Upstream.AdmitDomains = []string{"acme.test"}
		c.Upstream.Scopes = []string{"openid", "api://app/.default"}
		c.Upstream.Admit = func(_ context.Context, who authserver.Identity) (authserver.User, error) {
			return authserver.User{Subject: who.Subject}, nil
		}
	})
	for _, id := range []object{{"email": "a@acme.test"}, {"email": "a@acme.test", "xms_edov": false}, {"email": "a@acme.test", "verified_primary_email": []string{"a@other.test"}}} {
		p.set(func(p *provider) { p.id = id })
		x.refusesEntry("access_denied")
	}
	mcptest.Contains(t, x.log.String(), "xms_edov")
	for _, id := range []object{{"email": "a@acme.test", "xms_edov": true}, {"email": "a@acme.test", "xms_edov": "1"}, {"verified_primary_email": []string{"a@acme.test"}}} {
		p.set(func(p *provider) { p.id = id })
		_, refresh := x.signIn()
		x.refresh(x.client, refresh).is(200)
	}
	mcptest.Equal(t, refreshScope.Load(), "openid api://app/.default")
	mcptest.Equal(t, askedGraph.Load(), nil)

	plain := startProxy(t, p)
	_, refresh := plain.signIn()
	plain.refresh(plain.client, refresh).is(200)
	mcptest.Equal(t, refreshScope.Load(), "")
	startProxy(t, newProvider(t, script{id: object{"email": "a@acme.test", "xms_edov": true}, userinfo: object{"sub": "ann"}}), func(c *mcpguard.Config) {
		c.Upstream.AdmitDomains = []string{"acme.test"}
	}).refusesEntry("access_denied")
}

func TestAProviderThatRefusesPKCE(t *testing.T) {
	p := fronted(t, reader(), func(w http.ResponseWriter, r *http.Request) bool {
		return r.FormValue("code_verifier") != "" && (&fault{"/token", 401, `{"error":"invalid_client"}`}).answers(w, r)
	})
	startProxy(t, p).refusesEntry("server_error")
	x := startProxy(t, p, func(c *mcpguard.Config) { c.Upstream.PKCE = new(false) })
	b := x.browser("")
	back := x.goUpstream(b)
	p.set(func(p *provider) {
		mcptest.Equal(t, p.asked.Has("code_challenge") || p.asked.Has("code_challenge_method"), false)
		p.asked.Set("code_challenge", secrets.Hash(""))
	})
	x.redeem(x.client, b.get(back).query().Get("code")).is(200)
	mcptest.Contains(t, x.log.String(), "OAUTH_UPSTREAM_PKCE")
}

func TestAdmitSettingsFillInWhatAJWTLacks(t *testing.T) {
	fillIn := func(c *mcpguard.Config) {
		c.Upstream.AdmitScopes = []string{"mcp"}
		c.Upstream.AdmitTenant = "home"
	}
	for want, claims := range map[string]object{
		"ann@home [mcp]": {"scope": "openid email phone offline_access", "tid": nil},
		"ann@acme [mcp]": {"scope": ""},
		"ann@ []":        {"scope": "other", "tid": 7},
	} {
		x := startProxy(t, newProvider(t, script{access: claims}), fillIn)
		_, refresh := x.signIn()
		access, _ := x.refresh(x.client, refresh).tokens()
		mcptest.Equal(t, x.works(access), want)
	}

	before := startProxy(t, newProvider(t, script{access: object{"tid": nil}}))
	_, refresh := before.signIn()
	access, _ := before.replica(fillIn).refresh(before.client, refresh).tokens()
	mcptest.Equal(t, before.works(access), "ann@ [mcp]")
}

func TestConfiguredEndpointsDisableDiscoveredOnes(t *testing.T) {
	p := newProvider(t, reader())
	x := startProxy(t, p, func(c *mcpguard.Config) {
		c.Upstream.AuthorizationURL = p.url + "/authorize"
		c.Upstream.TokenURL = p.url + "/token"
	})
	access, _ := x.signIn()
	x.post("/oauth/revoke", "token="+access).is(200)
	mcptest.Equal(t, len(p.revoked), 0)
}

func TestRevocationDuringRefreshKeepsOtherGoogleGrants(t *testing.T) {
	p := newProvider(t, script{id: object{}})
	x := startProxy(t, p, admitEveryone, func(c *mcpguard.Config) { c.OAuth = auth.OAuthConfig{Provider: auth.ProviderGoogle, Issuer: p.url} })
	x.signIn()
	access, refresh := x.signIn()
	p.set(func(p *provider) { p.duringRefresh = func() { x.post("/oauth/revoke", "token="+access) } })
	x.refresh(x.client, refresh).refused(400, "invalid_grant")
	mcptest.Equal(t, len(p.revoked), 0)
}

func TestServerWithoutScopesAcceptsAScopeRequest(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()))
	x.Guard.RemoveTool("read")
	x.Guard.RemoveTool("write")
	mcptest.Equal(t, x.redeem(x.client, x.arrive("scope=chatapp").Get("code")).is(200).field("scope"), "")
}

// lateStore fails while the fixture's store is down, and then lets a minute pass.
type lateStore struct {
	state.Store
	x *proxy
}

func (s lateStore) Get(ctx context.Context, space, key string) (state.Record, error) {
	found, err := s.Store.Get(ctx, space, key)
	if err != nil && s.x.store.down.Load() {
		s.x.Advance(time.Minute)
	}
	return found, err
}

func TestRotatedTokensOutliveALongStoreOutage(t *testing.T) {
	var x proxy
	x = startProxy(t, newProvider(t, reader()), func(c *mcpguard.Config) { c.Store = lateStore{c.Store, &x} })
	_, refresh := x.signIn()
	x.provider.set(func(p *provider) { p.duringRefresh = func() { x.store.down.Store(true) } })
	x.refresh(x.client, refresh).is(503)
	x.provider.set(func(p *provider) {
		p.duringRefresh = nil
		p.failing = map[string]int{"/token": 502}
	})
	x.store.down.Store(false)

	// What is saved late counts from the provider's answer, so the provider is asked anew.
	x.refresh(x.client, refresh).is(503)
	x.rewriteGrants(func(g object) {
		expires := mcptest.Must(time.Parse(time.RFC3339, g["upstream"].(object)["expires"].(string)))
		mcptest.Equal(t, time.Until(expires) <= 10*time.Minute, true)
	})
	x.provider.set(func(p *provider) { p.failing = nil })
	access, _ := x.refresh(x.client, refresh).tokens()
	mcptest.Equal(t, x.mcp(access).Tool("upstream", nil).Text(), x.provider.lastAccess())
}
