package authserver_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"runtime"
	"slices"
	"strings"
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

func reader() script { return script{access: object{"scope": "mcp"}, id: object{}} }

func TestUpstreamRequestHasNoClientParameters(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()), func(c *mcpguard.Config) {
		c.Upstream.Scopes = []string{"openid", "api.read"}
		c.Upstream.Parameters = map[string][]string{"audience": {"api"}}
	})
	mcptest.Contains(t, x.log.String(), x.base+"/auth/callback")
	b := x.browser("")
	mcptest.Equal(t, b.get("/.well-known/oauth-protected-resource").field("authorization_servers"), "["+x.base+"]")
	mcptest.Equal(t, b.authorize(x.client, "resource=https://other.test/mcp").query().Get("error"), "invalid_target")

	const moved = "redirect_uri=http://127.0.0.1:50123/callback"
	consent := b.authorize(x.client, moved, "resource="+x.URL, "scope=mcp mcp:write", "login_hint=x")
	mcptest.Contains(t, consent.page(200).body, "api.read", "where you log in next")
	asked := b.decide(consent, "allow").query()
	mcptest.Equal(t, fmt.Sprint(slices.Sorted(maps.Keys(asked))), "[audience client_id code_challenge code_challenge_method nonce redirect_uri response_type scope state]")
	mcptest.Equal(t, asked.Get("scope")+asked.Get("redirect_uri"), "openid api.read"+x.base+"/auth/callback")
	mcptest.Lacks(t, asked.Encode(), secrets.Hash(verifier), "a+b", x.client)

	back := x.arrive(moved, "scope=mcp mcp:write")
	mcptest.Equal(t, back.Get("state")+back.Get("iss"), "a b&c"+x.base)
	answer := x.redeem(x.client, back.Get("code"), moved)
	mcptest.Equal(t, answer.field("scope"), "mcp") // Consent to mcp:write made no right of it.
	access := answer.field("access_token")
	mcptest.Equal(t, x.works(access), "ann@acme [mcp]")
	x.mcp(access).Tool("write", nil).HasStatus(403)
	mcptest.Equal(t, x.mcp(access).Tool("upstream", nil).Text(), x.provider.lastAccess())
	x.fails(x.provider.lastAccess())
	mcptest.Lacks(t, x.store.written.String()+x.log.String()+answer.body, append(x.provider.issued, "upstream-secret", asked.Get("state"))...)

	// Consent is asked again, and denying it sends nobody upstream.
	mcptest.Contains(t, b.decide(b.authorize(x.client), "deny").header.Get("Location"), callback+"?error=access_denied")
}

func TestTheCallbackIsBoundToItsBrowserAndProvider(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()))
	b := x.browser("")
	other := x.browser("")
	back := x.goUpstream(b)
	other.get(back).page(403)
	other.authorize(x.client)
	other.get(back).page(403)
	withoutIssuer := regexp.MustCompile(`iss=[^&]*&`).ReplaceAllString(back, "")
	b.get(withoutIssuer).page(400)
	b.get(withoutIssuer + "&iss=https://other.test").page(400)
	// The consent form's own secret is no state, so consent cannot be skipped.
	b.get("/auth/callback?" + form("code=upstream-code", "iss="+x.provider.url, "state="+b.authorize(x.client).hidden("flow"))).page(400)
	mcptest.Equal(t, len(x.provider.issued), 0)

	mcptest.Equal(t, b.get(back).query().Has("code"), true)
	b.get(back).page(400)
	mcptest.Equal(t, b.get(x.goUpstream(b)+"&error=access_denied").query().Get("error"), "access_denied")
	mcptest.Equal(t, b.get(x.goUpstream(b)+"&error=invalid_scope").query().Get("error"), "server_error")
}

func TestBadUpstreamTokensAdmitNobody(t *testing.T) {
	stranger := newProvider(t, script{})
	for name, bad := range map[string]script{
		"nonce":       {access: object{}, id: object{"nonce": "other"}},
		"no nonce":    {access: object{}, id: object{"nonce": nil}},
		"ID audience": {id: object{"aud": "other"}},
		"ID party":    {id: object{"aud": []string{"proxy", "other"}, "azp": "other"}},
		"ID issuer":   {id: object{"iss": "https://other.test"}},
		"ID expiry":   {id: object{"exp": 1}},
		"JWT expiry":  {access: object{"exp": 1}, id: object{}},
		"JWT issuer":  {access: object{"iss": "https://other.test"}, id: object{}},
		"ID key":      {answer: object{"id_token": "made below"}},
		"nobody":      {},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProvider(t, bad)
			if bad.answer != nil {
				bad.answer["id_token"] = stranger.sign(object{"aud": "proxy"}, object{"iss": p.url})
			}
			x := startProxy(t, p, func(c *mcpguard.Config) { c.Upstream.AdmitEveryone = true })
			x.refusesEntry("access_denied")
			if bad.answer != nil {
				mcptest.Contains(t, x.log.String(), "signature is wrong")
			}
		})
	}
}

func TestAdmission(t *testing.T) {
	verified := func(email string) object { return object{"sub": "ann", "email": email, "email_verified": true} }
	list := func(c *mcpguard.Config) {
		c.Upstream.AdmitEmails = []string{"kim@guest.test"}
		c.Upstream.AdmitDomains = []string{"acme.test"}
		c.Upstream.AdmitScopes = []string{"mcp"}
		c.Upstream.AdmitTenant = "staff"
	}
	hook := func(c *mcpguard.Config) {
		c.Upstream.Admit = func(_ context.Context, who authserver.Identity) (authserver.User, error) {
			if who.Email == "down@acme.test" {
				return authserver.User{}, errors.New("down")
			}
			return map[string]authserver.User{"ann@acme.test": {Subject: "u1", TenantID: "hook", Scopes: []string{"mcp:write"}}}[who.Email], nil
		}
	}
	for name, test := range map[string]struct {
		script
		policy func(*mcpguard.Config)
		want   string
	}{
		"no policy":                  {script{id: verified("ann@acme.test")}, func(*mcpguard.Config) {}, "access_denied"},
		"JWT for others":             {script{access: object{"aud": "other", "scope": "mcp"}, id: object{}}, func(*mcpguard.Config) {}, "access_denied"},
		"everyone":                   {script{id: object{}}, func(c *mcpguard.Config) { c.Upstream.AdmitEveryone = true }, "ann@ []"},
		"domain":                     {script{id: verified("Ann@ACME.test")}, list, "ann@staff [mcp]"},
		"address by userinfo":        {script{userinfo: verified("kim@guest.test")}, list, "ann@staff [mcp]"},
		"userinfo completes":         {script{id: object{}, userinfo: verified("ann@acme.test")}, list, "ann@staff [mcp]"},
		"userinfo of another":        {script{id: object{"sub": "bob"}, userinfo: verified("ann@acme.test")}, list, "access_denied"},
		"two sources":                {script{id: object{"email": "ann@acme.test"}, userinfo: verified("ann@other.test")}, list, "access_denied"},
		"unverified":                 {script{id: object{"email": "ann@acme.test", "email_verified": false}}, list, "access_denied"},
		"lookalike domain":           {script{id: verified("ann@notacme.test")}, list, "access_denied"},
		"lookalike letter":           {script{id: verified("\u212aim@guest.test")}, list, "access_denied"},
		"JWT, but not listed":        {script{access: object{"scope": "mcp"}, id: verified("ann@other.test")}, list, "access_denied"},
		"JWT keeps its rights":       {script{access: object{"scope": "mcp:write"}, id: verified("ann@acme.test")}, list, "ann@acme [mcp mcp:write]"},
		"hook refuses a JWT":         {script{access: object{"scope": "mcp"}, id: verified("bob@acme.test")}, hook, "access_denied"},
		"hook adds nothing to a JWT": {script{access: object{"scope": "mcp"}, id: verified("ann@acme.test")}, hook, "ann@acme [mcp]"},
		"Cognito, with no aud": {script{access: object{"scope": "mcp", "aud": nil, "token_use": "access"}, id: object{}}, func(c *mcpguard.Config) {
			c.OAuth.Provider = auth.ProviderCognito
			c.OAuth.AllowedClientIDs = []string{"proxy"}
			c.OAuth.JWKSURI = c.OAuth.Issuer + "/keys"
		}, "ann@acme [mcp]"},
		"hook admits":  {script{id: verified("ann@acme.test")}, hook, "u1@hook [mcp mcp:write]"},
		"hook refuses": {script{id: verified("bob@acme.test")}, hook, "access_denied"},
		"hook fails":   {script{id: verified("down@acme.test")}, hook, "temporarily_unavailable"},
	} {
		t.Run(name, func(t *testing.T) {
			x := startProxy(t, newProvider(t, test.script), test.policy)
			if !strings.Contains(test.want, "@") {
				x.refusesEntry(test.want)
				return
			}
			_, refresh := x.signIn()
			if test.access != nil {
				x.provider.set(func(p *provider) { p.id = nil }) // A refresh need not bring one.
			}
			access, _ := x.refresh(x.client, refresh).tokens()
			mcptest.Equal(t, x.works(access), test.want)
		})
	}
}

func TestRightsAreReadAgainAtEachUpstreamRefresh(t *testing.T) {
	x := startProxy(t, newProvider(t, script{access: object{"scope": "mcp:write"}}))
	first, refresh := x.signIn()
	x.provider.set(func(p *provider) { p.access = object{"scope": "mcp"} })
	x.Advance(10 * time.Minute)
	renewed := x.mcp(first).Tool("upstream", nil).Text()
	mcptest.Equal(t, renewed+x.works(first), x.provider.lastAccess()+"ann@acme [mcp]")

	x.provider.set(func(p *provider) { p.access = object{"scope": "mcp", "tid": "other"} })
	x.refresh(x.client, refresh).refused(400, "invalid_grant")
	x.fails(first)
}

func TestProviderOmitsExpiryOrRefreshToken(t *testing.T) {
	x := startProxy(t, newProvider(t, script{id: object{}, answer: object{"expires_in": nil}}), func(c *mcpguard.Config) { c.Upstream.AdmitEveryone = true })
	access, refresh := x.signIn()
	x.Advance(50 * time.Minute)
	x.mcp(access).Tool("upstream", nil).OK()
	mcptest.Equal(t, x.provider.refreshCount(), 0)

	x.provider.set(func(p *provider) { p.answer = object{"refresh_token": nil, "expires_in": 1} })
	for range 2 {
		answer := x.refresh(x.client, refresh)
		_, refresh = answer.tokens()
		mcptest.Equal(t, answer.field("expires_in"), "3600")
	}
	mcptest.Equal(t, x.provider.refreshCount(), 2)

	// With no refresh token at all, the grant ends when the provider's token is needed and has expired.
	access, _ = x.signIn()
	x.Advance(time.Minute)
	x.works(access)
	x.mcp(access).Tool("upstream", nil).Refused(401, -32001, auth.ReasonInvalidToken)
	x.fails(access)
}

func TestReplicasRefreshUpstreamOnce(t *testing.T) {
	one := startProxy(t, newProvider(t, reader()))
	both := []proxy{one, one.replica()}
	access, refresh := one.signIn()
	var turn atomic.Int32
	next := func() proxy { return both[turn.Add(1)%2] }
	// The provider answers only when every racer has read the grant, so that they really overlap.
	const racers = 6
	var reads int32
	one.provider.set(func(p *provider) {
		p.duringRefresh = func() {
			for one.store.reads.Load() < reads+4*racers && t.Context().Err() == nil {
				runtime.Gosched()
			}
		}
	})

	one.provider.set(func(*provider) { reads = one.store.reads.Load() })
	for _, answer := range race(racers, func() reply { return next().refresh(one.client, refresh) }) {
		one.works(answer.is(200).field("access_token"))
	}
	mcptest.Equal(t, one.provider.refreshCount(), 1)

	for _, x := range both {
		x.Advance(10 * time.Minute)
	}
	one.provider.set(func(*provider) { reads = one.store.reads.Load() })
	for _, answer := range race(racers, func() reply { return reply{body: string(next().mcp(access).Tool("upstream", nil).Body)} }) {
		mcptest.Contains(t, answer.body, one.provider.lastAccess())
	}
	mcptest.Equal(t, one.provider.refreshCount(), 2)
}

func TestAnUpstreamOutageKeepsTheGrant(t *testing.T) {
	x := startProxy(t, newProvider(t, script{userinfo: object{"sub": "ann"}}), func(c *mcpguard.Config) { c.Upstream.AdmitEveryone = true })
	access, refresh := x.signIn()
	x.Advance(10 * time.Minute)
	// The second fails after the provider has rotated its refresh token.
	for _, path := range []string{"/token", "/user"} {
		x.provider.set(func(p *provider) { p.failing = map[string]int{path: 502} })
		x.mcp(access).Tool("upstream", nil).Refused(200, -32603, auth.ReasonUnavailable)
		x.refresh(x.client, refresh).refused(503, "temporarily_unavailable")
		x.works(access)
	}
	x.provider.set(func(p *provider) { p.failing = nil })
	x.refresh(x.client, refresh).is(200)
}

func TestRotatedTokensSurviveABriefOutage(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()))
	_, refresh := x.signIn()
	x.provider.set(func(p *provider) { p.duringRefresh = func() { x.store.failReads.Store(2) } })
	_, refresh = x.refresh(x.client, refresh).tokens()

	// The provider signs with a new key under the old ID, which our copy of its keys lacks.
	x.provider.set(func(p *provider) {
		p.duringRefresh = nil
		p.key = newProvider(t, script{}).key
	})
	x.refresh(x.client, refresh).is(503)
	x.Advance(5 * time.Minute)
	x.refresh(x.client, refresh).is(200)
}

func TestAChangeOfProviderCarriesNoGrantOver(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()))
	access, refresh := x.signIn()
	x.provider = newProvider(t, reader())
	moved := x.replica()
	moved.fails(access)
	moved.refresh(x.client, refresh).refused(400, "invalid_grant")
	mcptest.Equal(t, x.provider.refreshCount(), 0)
}

func TestUpstreamInvalidGrantRevokesTheLocalGrant(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()))
	access, refresh := x.signIn()
	x.provider.set(func(p *provider) { p.live = "withdrawn" })
	x.Advance(10 * time.Minute)
	x.mcp(access).Tool("upstream", nil).Refused(401, -32001, auth.ReasonInvalidToken).Challenge(`error="invalid_token"`)
	x.fails(access)
	x.refresh(x.client, refresh).refused(400, "invalid_grant")
}

func TestLocalRevocationRevokesUpstreamTokens(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()))
	access, _ := x.signIn()
	x.post("/oauth/revoke", "token="+access).is(200)
	mcptest.Equal(t, fmt.Sprint(x.provider.revoked), fmt.Sprint(x.provider.issued))

	access, _ = x.signIn()
	x.provider.set(func(p *provider) { p.failing = map[string]int{"/revoke": 500} })
	x.post("/oauth/revoke", "token="+access).is(200)
	x.fails(access)
}

func TestEncryptionKeys(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()))
	access, refresh := x.signIn()
	newKey := secrets.NewKey()
	with := func(keys ...string) proxy { return x.replica(func(c *mcpguard.Config) { c.EncryptionKeys = keys }) }
	with(newKey).refresh(x.client, refresh).refused(400, "invalid_grant")
	with(newKey, encryptionKey).refresh(x.client, refresh).is(200)
	mcptest.Equal(t, with(newKey).mcp(access).Tool("upstream", nil).Text(), x.provider.lastAccess())

	// A sealed token that is moved into another grant does not open there.
	first, _ := x.signIn()
	second, _ := x.signIn()
	space := "oauth/grants/" + first[4:26]
	sealed := regexp.MustCompile(`"sealed":"[^"]*"`)
	from := mcptest.Must(x.store.Get(t.Context(), space, first[26:42]))
	to := mcptest.Must(x.store.Get(t.Context(), space, second[26:42]))
	mcptest.Equal(t, x.store.Write(t.Context(), space, state.Write{Key: to.Key, Value: sealed.ReplaceAll(to.Value, sealed.Find(from.Value))}), nil)
	x.mcp(second).Tool("upstream", nil).HasStatus(401)

	// A grant that the provider never refreshes moves to the new key too.
	x.provider.set(func(p *provider) { p.answer = object{"refresh_token": nil} })
	access, refresh = x.signIn()
	with(newKey, encryptionKey).refresh(x.client, refresh).is(200)
	with(newKey).mcp(access).Tool("upstream", nil).OK()
}

func TestGitHub(t *testing.T) {
	p := newProvider(t, script{answer: object{"refresh_token": nil, "expires_in": nil}, userinfo: object{"id": 9007199254740993, "emails": []object{
		{"email": "ann@home.test", "primary": true, "verified": true}, {"email": "ann@acme.test", "verified": false},
	}}})
	x := startProxy(t, p, func(c *mcpguard.Config) {
		c.OAuth = auth.OAuthConfig{Provider: "GitHub", Issuer: p.url}
		c.Upstream.AuthorizationURL = p.url + "/authorize"
		c.Upstream.TokenURL = p.url + "/token"
		c.Upstream.UserinfoURL = p.url + "/user"
		c.Upstream.AdmitDomains = []string{"@acme.test"}
	})
	x.refusesEntry("access_denied")
	p.set(func(p *provider) { p.userinfo["emails"].([]object)[1]["verified"] = true })
	access, refresh := x.signIn()
	mcptest.Equal(t, x.works(access)+p.asked.Get("scope")+p.asked.Get("secret"), "9007199254740993@ []read:user user:emailupstream-secret in the body")
	p.set(func(p *provider) { p.userinfo = nil })
	x.refresh(x.client, refresh).refused(400, "invalid_grant")
	mcptest.Equal(t, fmt.Sprint(p.revoked), "[/applications/proxy/token]")
}

func TestGoogle(t *testing.T) {
	p := newProvider(t, script{id: object{"iss": "accounts.google.com", "email": "ann@acme.test", "email_verified": true}})
	x := startProxy(t, p, func(c *mcpguard.Config) {
		c.OAuth = auth.OAuthConfig{Provider: auth.ProviderGoogle, Issuer: p.url}
		c.Upstream.AdmitDomains = []string{"acme.test"}
	})
	x.refusesEntry("access_denied") // A private account with the company's address.
	p.set(func(p *provider) { p.id["hd"] = "acme.test" })
	first, _ := x.signIn()
	second, _ := x.signIn()
	x.post("/oauth/revoke", "token="+first).is(200)
	mcptest.Equal(t, len(p.revoked), 0) // Google would end the second too.
	x.post("/oauth/revoke", "token="+second).is(200)
	mcptest.Equal(t, len(p.revoked), 2)
	mcptest.Equal(t, p.asked.Get("access_type")+p.asked.Get("secret"), "offlineupstream-secret")
}
