package authserver_test

import (
	"context"
	"errors"
	"fmt"
	"html/template"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestAnUnknownClientOrRedirectGetsAPage(t *testing.T) {
	f := start(t)
	id := f.register(object{"redirect_uris": []string{"http://localhost/callback", "https://app.test/cb"}}).field("client_id")
	ann := f.browser("ann")
	for _, uri := range []string{
		"", "https://app.test:8443/cb", "https://app.test/cb/", "https://app.test/cb?a", "http://127.0.0.1:50123/callback", "http://localhost:50123/other",
		"http://localhost:50123/callback?a", "http://localhost:1@app.test/callback", "https://localhost:50123/callback",
	} {
		ann.authorize(id, "redirect_uri="+uri, "response_type=token").page(400)
	}
	ann.authorize("unknown").page(400)
	ann.get(authorizeURL(id, "redirect_uri=https://app.test/cb") + "&redirect_uri=https://other.test").page(400)

	const moved = "redirect_uri=http://localhost:50123/callback"
	back := ann.decide(ann.authorize(id, moved), "allow")
	mcptest.Contains(t, back.is(303).header.Get("Location"), "http://localhost:50123/callback?code=")
	f.redeem(id, back.query().Get("code"), moved).is(200)
}

func TestOtherErrorsGoBackByRedirect(t *testing.T) {
	f := start(t)
	id := f.newClient()
	bob := f.browser("bob")
	for change, code := range map[string]string{
		"response_type=token": "unsupported_response_type", "response_type=": "invalid_request",
		"code_challenge=": "invalid_request", "code_challenge=short": "invalid_request",
		"code_challenge_method=plain": "invalid_request", "code_challenge_method=": "invalid_request",
		"resource=https://other.test/mcp": "invalid_target", "resource=" + f.base + "/other": "invalid_target",
		"scope=bogus": "invalid_scope", `scope=mcp a"b`: "invalid_scope", "prompt=none": "consent_required",
	} {
		back := bob.authorize(id, change).query()
		mcptest.Equal(t, fmt.Sprint(change, back["error"], back["state"], back["iss"], back["code"]), fmt.Sprintf("%s[%s] [a b&c] [%s] []", change, code, f.base))
	}
	back := bob.decide(bob.authorize(id), "deny").query()
	mcptest.Equal(t, fmt.Sprint(back["error"], back["state"], back["iss"], back["code"]), "[access_denied] [a b&c] ["+f.base+"] []")
}

func TestEquivalentResources(t *testing.T) {
	f := start(t)
	id := f.newClient()
	for _, resource := range []string{"", f.URL, f.URL + "/", f.URL + "?scope=mcp:write", f.base, strings.Replace(f.URL, "http://127.0.0.1", "HTTP://LOCALHOST", 1)} {
		code := f.browser("ann").code(id, "resource="+resource)
		f.redeem(id, code, "resource=https://other.test").refused(400, "invalid_target")
		_, refresh := f.redeem(id, code, "resource="+resource).tokens()
		f.refresh(id, refresh, "resource=https://other.test").refused(400, "invalid_target")
		access, _ := f.refresh(id, refresh).tokens()
		f.works(access)
	}
}

func TestLoginComesFirst(t *testing.T) {
	f := start(t)
	toLogin := f.browser("").authorize(f.newClient())
	mcptest.Contains(t, toLogin.header.Get("Location"), "/login?next=%2Foauth%2Fauthorize%3F")
	f.browser("ann").get(toLogin.query().Get("next")).page(200)
	mcptest.Equal(t, f.browser("").get("/oauth/connections").query().Get("next"), "/oauth/connections")
	for next, want := range map[string]string{"/a?b=c": "/a?b=c", "//other.test": "/", `/\other.test`: "/", "/\t/other.test": "/", "https://other.test": "/"} {
		mcptest.Equal(t, authserver.Next(httptest.NewRequest(http.MethodGet, "/login?"+form("next="+next), nil)), want)
	}
}

func TestScopesGrantedByConsent(t *testing.T) {
	f := start(t)
	id := f.newClient()
	for _, test := range []struct{ user, asks, box, ticks, gets string }{
		{"ann", "", "offered", "", "mcp"},
		{"ann", "mcp", "offered", "mcp:write", "mcp mcp:write"},
		{"ann", "mcp mcp:write", "ticked", "", "mcp"},
		{"ann", "mcp:write", "ticked", "", "mcp"},
		{"ann", "openid offline_access", "offered", "admin", "mcp"},
		{"ann", "mcp team:blue team:red", "offered", "", "mcp team:blue"},
		{"bob", "mcp mcp:write", "absent", "mcp:write", "mcp"},
	} {
		b := f.browser(test.user)
		consent := b.authorize(id, "scope="+test.asks)
		mcptest.Equal(t, strings.Contains(consent.body, `name="scope" value="mcp:write"`), test.box != "absent")
		mcptest.Equal(t, strings.Contains(consent.body, `value="mcp:write" checked`), test.box == "ticked")
		answer := f.redeem(id, b.decide(consent, "allow", test.ticks).query().Get("code"))
		mcptest.Equal(t, answer.field("scope"), test.gets)
		mcptest.Equal(t, f.works(answer.field("access_token")), test.user+"@acme ["+test.gets+"]")
	}

	ann := f.browser("ann")
	consent := ann.authorize(id)
	f.demoted.Store(true)
	mcptest.Equal(t, f.redeem(id, ann.decide(consent, "allow", "mcp:write").query().Get("code")).field("scope"), "mcp")
}

func TestScopeImpliedByElevatedScopeNeedsExplicitConsent(t *testing.T) {
	f := start(t, func(c *mcpguard.Config) { c.Hierarchy["mcp:write"] = []string{"mcp", "rows:delete"} })
	id := f.newClient()
	ann := f.browser("ann")
	mcptest.Equal(t, f.redeem(id, ann.code(id, "scope=mcp rows:delete")).field("scope"), "mcp")
	mcptest.Equal(t, ann.decide(ann.authorize(id, "scope=rows:delete"), "allow").query().Get("error"), "access_denied")
}

func TestTheConsentPage(t *testing.T) {
	f := start(t)
	id := f.register(object{"client_name": "<script>Name", "redirect_uris": []string{callback, "https://app.test/cb"}}).field("client_id")
	ann := f.browser("ann")
	ann.code(id) // A client that was approved before is asked about again.
	consent := ann.authorize(id).page(200)
	mcptest.Contains(t, consent.body, "&lt;script&gt;Name", "127.0.0.1:4000", "Warning", "ann (acme)", "Read rows", "Add rows")
	mcptest.Lacks(t, consent.body, "<script")
	mcptest.Lacks(t, ann.authorize(id, "redirect_uri=https://app.test/cb").page(200).body, "Warning")
	policy := consent.header.Get("Content-Security-Policy")
	mcptest.Contains(t, policy, "default-src 'none'", "frame-ancestors 'none'")
	mcptest.Lacks(t, policy, "form-action")
	mcptest.Contains(t, consent.header.Get("Set-Cookie"), "HttpOnly", "SameSite=Lax")
}

func TestConsentFormIsBoundToItsBrowserAndExpires(t *testing.T) {
	f := start(t)
	id := f.newClient()
	ann := f.browser("ann")
	elsewhere := f.browser("ann")
	first, second, third := ann.authorize(id), ann.authorize(id), ann.authorize(id)
	f.browser("ann").decide(first, "allow").page(403)
	elsewhere.authorize(id)
	elsewhere.decide(first, "deny").page(403)
	for name, value := range map[string]string{"X-User": "bob", "Sec-Fetch-Site": "cross-site", "Origin": "https://other.test"} {
		forged := *ann
		forged.header = ann.header.Clone()
		forged.header.Set(name, value)
		forged.decide(first, "allow").page(403)
	}
	ann.decide(first, "maybe").page(400)

	code := ann.decide(first, "allow").query().Get("code")
	ann.decide(first, "deny").page(400)
	access, _ := f.redeem(id, code).tokens()
	ann.decide(first, "allow").page(400)
	f.post("/oauth/revoke", "token="+access).is(200)
	ann.decide(first, "allow").page(400)
	ann.decide(second, "deny").is(303)
	ann.decide(second, "allow").page(400)
	f.Advance(30 * time.Minute)
	ann.decide(third, "allow").page(400)
}

func TestSignInsAreRateLimited(t *testing.T) {
	f := start(t)
	id := f.newClient()
	ann := f.browser("ann")
	answer := ann.authorize(id)
	for i := 0; i < 400 && answer.status == 200; i++ {
		answer = ann.authorize(id)
	}
	mcptest.Contains(t, answer.page(429).body, "300 sign-ins")
}

func TestConnections(t *testing.T) {
	f := start(t)
	id := f.newClient()
	other := f.register(object{"client_name": "Other"}).field("client_id")
	first, refresh := f.signIn("ann", id)
	second, _ := f.signIn("ann", id)
	kept, _ := f.signIn("ann", other)
	bobs, _ := f.signIn("bob", id)
	mcptest.Equal(t, len(mcptest.Must(f.Guard.AuthServer().Connections(t.Context(), authserver.User{Subject: "ann", TenantID: "acme"}))), 2)

	ann := f.browser("ann")
	bob := f.browser("bob")
	page := ann.get("/oauth/connections")
	mcptest.Contains(t, page.body, "Test client", "Other", "Read rows")
	mcptest.Lacks(t, bob.get("/oauth/connections").body, "Other")
	revoke := func(b *browser, csrf string) reply {
		return b.send(http.MethodPost, "/oauth/connections", form("client_id="+id, "csrf="+csrf))
	}
	revoke(ann, "guess").page(403)
	revoke(f.browser("ann"), page.hidden("csrf")).page(403)
	f.works(first)

	revoke(ann, page.hidden("csrf")).is(303)
	f.fails(first)
	f.fails(second)
	f.refresh(id, refresh).refused(400, "invalid_grant")
	f.works(kept)

	pending := ann.code(id)
	mcptest.Equal(t, f.Guard.AuthServer().RevokeAll(t.Context(), authserver.User{Subject: "ann", TenantID: "acme"}), nil)
	f.fails(kept)
	f.redeem(id, pending).refused(400, "invalid_grant")
	f.works(bobs)
}

func TestOwnTemplates(t *testing.T) {
	f := start(t, func(c *mcpguard.Config) {
		c.AuthServer.Templates = template.Must(template.New("consent").Parse(`Ours: {{.ClientName}} <input name="flow" value="{{.Flow}}">`))
	})
	ann := f.browser("ann")
	id := f.newClient()
	mcptest.Contains(t, ann.authorize(id).body, "Ours: Test client")
	mcptest.Contains(t, ann.authorize("unknown").body, "That did not work")
	f.signIn("ann", id)
}

func TestSeveralEndpoints(t *testing.T) {
	f := start(t, func(c *mcpguard.Config) {
		c.HTTP.EndpointPath = "/{slug}/mcp"
		c.HTTP.EndpointTenant = func(_ context.Context, wildcards map[string]string) (string, error) {
			if wildcards["slug"] == "broken" {
				return "acme", errors.New("down")
			}
			return map[string]string{"crm": "acme", "wiki": "acme", "theirs": "other"}[wildcards["slug"]], nil
		}
	})
	at := func(path, token string) mcptest.Answer {
		c := f.mcp(token)
		c.URL = f.base + path
		return c.Tool("whoami", nil)
	}
	id := f.newClient()
	ann := f.browser("ann")
	at("/crm/mcp", "").Challenge(`resource_metadata="`+f.base+`/.well-known/oauth-protected-resource/crm/mcp"`, `scope="mcp"`)
	at("/crm/mcp?scope=mcp:write+bogus", "").Challenge(`scope="mcp:write"`)
	at("/crm/mcp?scope=bogus", "").Challenge(`scope="mcp"`)
	mcptest.Equal(t, ann.get("/.well-known/oauth-protected-resource/crm/mcp").field("resource"), f.base+"/crm/mcp")
	ann.get("/.well-known/oauth-protected-resource/absent/mcp").is(404)
	ann.get("/.well-known/oauth-authorization-server/crm/mcp").is(200)
	ann.get("/.well-known/oauth-authorization-server/absent/mcp").is(404)
	mcptest.Equal(t, ann.authorize(id, "resource="+f.base+"/theirs/mcp").query().Get("error"), "access_denied")
	mcptest.Equal(t, ann.authorize(id, "resource="+f.base+"/absent/mcp").query().Get("error"), "invalid_target")

	access, refresh := f.redeem(id, ann.code(id, "resource="+f.base+"/crm/mcp")).tokens()
	f.refresh(id, refresh, "resource="+f.base+"/theirs/mcp").refused(400, "invalid_target")
	at("/theirs/mcp", access).Refused(403, 403, auth.ReasonWrongResource)
	at("/absent/mcp", access).HasStatus(404)
	at("/absent/mcp", "").HasStatus(404)
	at("/broken/mcp", access).HasStatus(503)
	mcptest.Equal(t, f.runs.Load(), 0)
	at("/crm/mcp", access).OK()
	at("/wiki/mcp", access).OK()
}

// FuzzRedirect holds that a redirect which passes for the registered one leads to the same place, but for a port on loopback.
func FuzzRedirect(f *testing.F) {
	for _, seed := range [][2]string{
		{"http://localhost/cb", "http://localhost:1/cb"}, {"http://[::1]/cb", "http://[::1]:1/cb"}, {"http://localhost/cb", "http://localhost:@a.test/cb"},
		{"https://a.test/cb", "https://a.test:1/cb"}, {"cursor://a/b", "cursor://a/b"}, {"http://127.0.0.1:1/127.0.0.1:2", "http://127.0.0.1:2/127.0.0.1"},
	} {
		f.Add(seed[0], seed[1])
	}
	f.Fuzz(func(t *testing.T, registered, requested string) {
		if !authserver.Accepts(registered, requested) {
			return
		}
		a, b := mcptest.Must(url.Parse(registered)), mcptest.Must(url.Parse(requested))
		loopback := a.Scheme == "http" && httpclient.IsLoopback(a.Hostname())
		if a.Scheme != b.Scheme || a.Hostname() != b.Hostname() || a.RequestURI() != b.RequestURI() || a.Port() != b.Port() && !loopback ||
			b.User != nil || b.Fragment != "" || b.Scheme != "https" && b.Scheme != "cursor" && !loopback {
			t.Fatalf("%q passes for %q", requested, registered)
		}
	})
}
