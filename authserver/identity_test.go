package authserver_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestUsersWithoutATokenSubjectGetDistinctSubjects(t *testing.T) {
	for _, subject := range []any{nil, "proxy"} {
		x := startProxy(t, newProvider(t, script{access: object{"scope": "mcp", "sub": subject}, id: object{"sub": "bob"}}))
		access, refresh := x.signIn()
		mcptest.Equal(t, x.works(access), "bob@acme [mcp]")
		x.provider.set(func(p *provider) { p.id = nil })
		access, _ = x.refresh(x.client, refresh).tokens()
		mcptest.Equal(t, x.works(access), "bob@acme [mcp]")
		x.refusesEntry("access_denied")
	}
}

func TestCustomSubjectClaim(t *testing.T) {
	for _, c := range []struct {
		claim    string
		userinfo object
		want     string
	}{
		{"id", object{"id": json.Number("9007199254740993")}, "9007199254740993"},
		{"data.id", object{"data": object{"id": "7"}}, "7"},
		{"email", object{"email": "a@acme.test", "email_verified": true}, "a@acme.test"},
		{"email", object{"email": "a@acme.test"}, ""},
		{"id", object{"id": true, "sub": "ann"}, ""},
		{"", object{"id": 4711}, ""},
	} {
		x := startProxy(t, newProvider(t, script{userinfo: c.userinfo}), admitEveryone, func(config *mcpguard.Config) { config.Upstream.SubjectClaim = c.claim })
		if c.want == "" {
			x.refusesEntry("access_denied")
			mcptest.Contains(t, x.log.String(), "OAUTH_UPSTREAM_SUBJECT_CLAIM")
			continue
		}
		_, refresh := x.signIn()
		access, _ := x.refresh(x.client, refresh).tokens()
		mcptest.Equal(t, x.works(access), c.want+"@acme [mcp]")
	}
}

func TestAdmitSeesTheSameClaimsAtRefresh(t *testing.T) {
	var seen atomic.Value
	note := func(c *mcpguard.Config) {
		c.Upstream.Admit = func(_ context.Context, who authserver.Identity) (authserver.User, error) {
			var claims struct{ Groups, Teams []string }
			err := who.Claims.Decode(&claims)
			seen.Store(fmt.Sprint(who.Email, claims.Groups, claims.Teams))
			return authserver.User{Subject: who.Subject, TenantID: "acme", Scopes: []string{"mcp"}}, err
		}
	}
	for _, access := range []object{nil, {"scope": "mcp"}} {
		id := object{"email": "a@acme.test", "email_verified": true, "groups": []string{"staff"}}
		x := startProxy(t, newProvider(t, script{access: access, id: id, userinfo: object{"sub": "ann", "teams": []string{"blue"}}}), note)
		_, refresh := x.signIn()
		mcptest.Equal(t, seen.Load(), "a@acme.test[staff] [blue]")
		after := func(change func(*provider)) any {
			x.provider.set(change)
			_, refresh = x.refresh(x.client, refresh).tokens()
			return seen.Load()
		}
		mcptest.Equal(t, after(func(p *provider) { p.id = nil }), "a@acme.test[staff] [blue]")
		mcptest.Equal(t, after(func(p *provider) { p.userinfo = object{"sub": "ann"} }), "a@acme.test[staff] []")
		mcptest.Equal(t, after(func(p *provider) { p.userinfo = object{"sub": "ann", "groups": []string{}, "email": "new@acme.test"} }), "[] []")
		mcptest.Equal(t, after(func(p *provider) { p.id = id }), "a@acme.test[staff] []")
	}

	x := startProxy(t, newProvider(t, script{id: object{"email": "a@acme.test", "email_verified": true}}), note)
	_, refresh := x.signIn()
	x.provider.set(func(p *provider) { p.id = nil })
	x.refresh(x.client, refresh).is(200)
	mcptest.Equal(t, seen.Load(), "a@acme.test[] []")
}

func admitByFunction(c *mcpguard.Config) {
	c.Upstream.Admit = func(_ context.Context, who authserver.Identity) (authserver.User, error) {
		return authserver.User{Subject: who.Subject, TenantID: "acme", Scopes: []string{"mcp"}}, nil
	}
}

func admitAcme(c *mcpguard.Config) { c.Upstream.AdmitDomains = []string{"acme.test"} }

func verifiedAnn() object { return object{"email": "ann@acme.test", "email_verified": true} }

func TestUserinfoFailuresWhenTheIDTokenSuffices(t *testing.T) {
	for broken, want := range map[fault]string{
		{"/user", 200, `a.signed.answer`}: "", {"/user", 404, ``}: "", {"/user", 200, `{"id":4711}`}: "", {"/user", 403, `{"error":"invalid_token"}`}: "",
		{"/user", 403, ``}: "temporarily_unavailable", {"/user", 403, `{"error_code":"user_banned"}`}: "access_denied",
		{"/user", 503, ``}: "temporarily_unavailable", {"/user", 200, `{"sub":"bob"}`}: "access_denied",
	} {
		p, current := faulty(t, script{id: verifiedAnn()})
		current.Store(&broken)
		mcptest.Equal(t, startProxy(t, p, admitByFunction).arrive().Get("error"), want)
	}
}

func TestUserinfoAtARefreshWithNoIDToken(t *testing.T) {
	for broken, want := range map[fault]int{
		{"/user", 403, `{"error_code":"user_banned"}`}: 400, {"/user", 200, `{"sub":"ann","email":"other@acme.test"}`}: 400, {"/user", 403, ``}: 503,
		{"/user", 404, ``}: 200, {"/user", 200, `a.signed.answer`}: 200,
		{"/user", 401, ``}: 200, {"/user", 403, `{"error":"insufficient_scope"}`}: 200, {"/user", 200, `{"sub":"ann","email":"Ann@acme.test"}`}: 200,
	} {
		p, current := faulty(t, script{id: verifiedAnn()})
		x := startProxy(t, p, admitAcme)
		_, refresh := x.signIn()
		p.set(func(p *provider) { p.id = nil })
		current.Store(&broken)
		x.refresh(x.client, refresh).is(want)
	}
}

func TestRefusalByRequiredUserinfoRevokesTheGrant(t *testing.T) {
	for name, s := range map[string]script{
		"it has answered before": {id: verifiedAnn(), userinfo: object{"sub": "ann"}},
		"there is no refresh":    {id: verifiedAnn(), answer: object{"refresh_token": nil}},
	} {
		t.Run(name, func(t *testing.T) {
			x := startProxy(t, newProvider(t, s), admitByFunction)
			access, refresh := x.signIn()
			x.provider.set(func(p *provider) { p.userinfo = nil })
			x.refresh(x.client, refresh).refused(400, "invalid_grant")
			x.fails(access)
		})
	}
}

func TestUserinfoMayNameItsErrorInTheChallenge(t *testing.T) {
	var banned atomic.Bool
	x := startProxy(t, fronted(t, script{userinfo: object{"sub": "ann"}}, func(w http.ResponseWriter, r *http.Request) bool {
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		return banned.Load() && (&fault{"/user", 403, ``}).answers(w, r)
	}), admitEveryone)
	_, refresh := x.signIn()
	banned.Store(true)
	x.refresh(x.client, refresh).refused(400, "invalid_grant")
}

func TestInvalidUTF8SubjectIsRefused(t *testing.T) {
	p, current := faulty(t, script{})
	current.Store(&fault{"/user", 200, "{\"sub\":\"a\xff\"}"})
	startProxy(t, p, admitEveryone).refusesEntry("access_denied")
}

// withoutGraph refuses every host but the test's own, and records the attempt.
type withoutGraph struct{ asked atomic.Bool }

func (g *withoutGraph) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Hostname() != "127.0.0.1" {
		g.asked.Store(true)
		return nil, errors.New("not here")
	}
	return http.DefaultTransport.RoundTrip(r)
}

func TestAPITokenIsNotSentToGraphWithoutTheEntraPreset(t *testing.T) {
	network := new(withoutGraph)
	startProxy(t, newProvider(t, reader()), admitByFunction, func(c *mcpguard.Config) {
		c.OAuth.HTTPClient = &http.Client{Transport: network}
		c.Upstream.UserinfoURL = "https://graph.microsoft.test/oidc/userinfo"
	}).signIn()
	mcptest.Equal(t, network.asked.Load(), false)
}

func TestUserinfoDetectsABanForAJWTWithoutRefreshToken(t *testing.T) {
	banned := &fault{"/user", 403, `{"error_code":"user_banned"}`}
	unknown := &fault{"/user", 401, ``}
	firewall := &fault{"/user", 403, ``}
	for _, c := range []struct {
		atSignIn, later *fault
		want            int
	}{{nil, nil, 200}, {nil, unknown, 400}, {nil, firewall, 503}, {unknown, banned, 400}, {unknown, unknown, 200}, {firewall, firewall, 200}} {
		p, current := faulty(t, script{access: object{"scope": "mcp"}, userinfo: object{"sub": "ann"}, answer: object{"refresh_token": nil}})
		x := startProxy(t, p)
		current.Store(c.atSignIn)
		access, refresh := x.signIn()
		current.Store(c.later)
		x.refresh(x.client, refresh).is(c.want)
		if c.want == 400 {
			x.fails(access)
		}
	}
}

func TestFirstReleaseGrantLosesWithdrawnUserinfoClaims(t *testing.T) {
	x := startProxy(t, newProvider(t, script{id: object{}, userinfo: object{"sub": "ann", "staff": true}}), func(c *mcpguard.Config) {
		c.Upstream.Admit = func(_ context.Context, who authserver.Identity) (user authserver.User, _ error) {
			if strings.Contains(string(who.Claims), "staff") {
				user.Subject = who.Subject
			}
			return user, nil
		}
	})
	_, refresh := x.signIn()
	x.rewriteGrants(func(g object) { delete(g["upstream"].(object), "fromUserinfo") })
	x.provider.set(func(p *provider) {
		p.id = nil
		p.userinfo = object{"sub": "ann"}
	})
	x.refresh(x.client, refresh).refused(400, "invalid_grant")
}

func TestEntraUserinfoReceivesOnlyGraphTokens(t *testing.T) {
	for audience, want := range map[string]string{"api://backend": "", "00000003-0000-0000-c000-000000000000": "temporarily_unavailable"} {
		p, current := faulty(t, script{access: object{"aud": audience}, id: object{}})
		current.Store(&fault{"/user", 500, ``})
		x := startProxy(t, p, admitByFunction, func(c *mcpguard.Config) { c.OAuth.Provider = auth.ProviderEntra })
		mcptest.Equal(t, x.arrive().Get("error"), want)
	}
}

func TestUserinfoInsufficientScopeIsDistinguishedFromABan(t *testing.T) {
	for body, want := range map[string]string{
		`{"error":"forbidden"}`: "", `{"error":"access_denied"}`: "",
		`{"error_code":"user_banned"}`: "access_denied", `{"error":"forbidden","error_code":"user_banned"}`: "access_denied",
	} {
		p := fronted(t, script{access: object{"scope": "mcp"}, answer: object{"refresh_token": nil}}, func(w http.ResponseWriter, r *http.Request) bool {
			w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_scope"`)
			return (&fault{"/user", 403, body}).answers(w, r)
		})
		mcptest.Equal(t, startProxy(t, p).arrive().Get("error"), want)
	}
}
