package authserver_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func behindProxy(c *mcpguard.Config) { c.HTTP.TrustedProxies = []string{"127.0.0.1"} }

func (f *fixture) from(address string) *browser {
	b := f.browser("")
	b.header.Set("X-Forwarded-For", address)
	return b
}

func TestAnonymousRequestsDoNotExhaustSharedResources(t *testing.T) {
	var redirects []string
	for i := range 32 {
		redirects = append(redirects, fmt.Sprintf("https://a.test/%d?%s", i, strings.Repeat("x", 490)))
	}
	large := string(mcptest.Must(json.Marshal(object{"client_name": strings.Repeat("名", 100), "redirect_uris": redirects})))
	for name, address := range map[string]func(int) string{
		"one address":    func(int) string { return "10.0.0.1" },
		"many addresses": func(i int) string { return fmt.Sprintf("10.1.%d.%d", i/256, i%256) },
	} {
		t.Run(name, func(t *testing.T) {
			x := startProxy(t, newProvider(t, reader()), behindProxy)
			replicas := []proxy{x, x.replica(behindProxy)}
			user := x.from("10.9.9.9")
			waiting := user.authorize(x.client)
			away := x.goUpstream(user)
			registered := 0
			for i := range 150 {
				stranger := replicas[i%2].from(address(i))
				if made := stranger.send(http.MethodPost, "/oauth/register", large); made.status == 201 {
					registered++
					consent := stranger.authorize(made.field("client_id"), "redirect_uri="+redirects[31], "state="+strings.Repeat("<", 2000))
					mcptest.Contains(t, stranger.decide(consent, "allow").header.Get("Location"), x.provider.url)
				}
			}
			mcptest.Equal(t, registered >= 120, true)
			mcptest.Equal(t, x.store.written.String(), "")

			x.redeem(x.client, user.get(replicas[1].base+away).query().Get("code")).is(200)
			user.decide(waiting, "allow").is(303)
			replicas[1].from("10.9.9.9").send(http.MethodPost, "/oauth/register", large).is(201)
		})
	}
}

func TestAnAssertionIsStoredOnlyWithAGrant(t *testing.T) {
	f := start(t)
	sign := f.publishSigner(object{"token_endpoint_auth_method": "private_key_jwt"})
	f.refresh(documentURL, "none", sign()...).refused(400, "invalid_grant")
	f.post("/oauth/revoke", append(sign(), "token=none")...).is(200)
	mcptest.Equal(t, f.store.written.String(), "")

	used := sign()
	access, _ := f.redeem(documentURL, f.browser("ann").code(documentURL), used...).tokens()
	f.post("/oauth/revoke", append(used, "token="+access)...).refused(401, "invalid_client")
	mcptest.Contains(t, f.store.written.String(), "oauth/assertions/"+identity.Tag(f.base, documentURL))
	before := sign()
	f.put("oauth/assertions", identity.Tag(documentURL, jose.Peek(strings.TrimPrefix(before[1], "client_assertion=")).ID), object{})
	f.post("/oauth/revoke", append(before, "token="+access)...).refused(401, "invalid_client")
	f.works(access)
}

func TestWrongSecretsAreLimitedWithoutLockingTheClientOut(t *testing.T) {
	f := start(t, machineClient, behindProxy)
	ask := func(address, secret string) reply {
		return f.from(address).send(http.MethodPost, "/oauth/token", form("grant_type=client_credentials", "client_id=job", "client_secret="+secret))
	}
	answer := ask("10.0.0.1", "wrong").is(401)
	for i := 0; i < 100 && answer.status == 401; i++ {
		answer = ask("10.0.0.1", "wrong")
	}
	mcptest.Contains(t, answer.is(429).body, "30 wrong secrets")
	ask("10.0.0.1", jobSecret).is(429)
	for range 60 {
		ask("10.0.0.2", jobSecret).is(200)
	}
	f.Advance(time.Minute)
	ask("10.0.0.1", jobSecret).is(200)
}

func TestErrorsDoNotRedirectToUnverifiedSites(t *testing.T) {
	f := start(t, operatorClient)
	for _, redirect := range []string{"https://elsewhere.test/back", "cursor://app.test/back", "https://localhost.elsewhere.test/"} {
		id := f.register(object{"redirect_uris": []string{redirect}}).field("client_id")
		to := "redirect_uri=" + redirect
		for code, answer := range map[string]reply{
			"invalid_request":  f.browser("").authorize(id, to, "code_challenge="),
			"consent_required": f.browser("").authorize(id, to, "prompt=none"),
			"invalid_target":   f.browser("").authorize(id, to, "resource=https://other.test/"),
			"invalid_scope":    f.browser("bob").authorize(id, to, "scope=team:blue"),
		} {
			mcptest.Contains(t, answer.page(400).body, `href="`+redirect+"?error="+code, "state=a&#43;b%26c")
		}
		ann := f.browser("ann")
		mcptest.Contains(t, ann.decide(ann.authorize(id, to), "deny").header.Get("Location"), redirect+"?error=access_denied")
	}
	mcptest.Equal(t, f.browser("").authorize("ours", "redirect_uri=https://ours.test/back", "prompt=none").query().Get("error"), "consent_required")
}

func TestUnfinishedSignInsDoNotPileUpInTheBrowser(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()))
	b := x.browser("")
	for range 20 {
		x.goUpstream(b)
	}
	mcptest.Equal(t, len(fmt.Sprint(b.client.Jar.Cookies(mcptest.Must(url.Parse(x.base))))) < 5000, true)

	long := strings.Repeat("<", 4096)
	mcptest.Equal(t, b.get(x.goUpstream(b, "state="+long)).query().Get("state"), long)
	mcptest.Equal(t, b.decide(b.authorize(x.client, "state="+strings.Repeat("\x01", 2000)), "allow").query().Get("error"), "invalid_request")
	late := x.goUpstream(b)
	x.Advance(15 * time.Minute)
	b.get(late).page(400)
}

func TestReplayedLoginCookiesCannotExhaustProviderQuota(t *testing.T) {
	var asked atomic.Int32
	x := startProxy(t, fronted(t, reader(), func(_ http.ResponseWriter, r *http.Request) bool {
		if r.URL.Path == "/token" {
			asked.Add(1)
		}
		return false
	}), behindProxy)
	stranger := x.from("10.0.0.1")
	back := strings.Replace(x.goUpstream(stranger), "upstream-code", "junk", 1)
	for _, cookie := range stranger.client.Jar.Cookies(mcptest.Must(url.Parse(x.base))) {
		stranger.header.Add("Cookie", cookie.String())
	}
	stranger.client.Jar = nil
	for range 100 {
		stranger.get(back)
	}
	mcptest.Equal(t, asked.Load() < 30, true)
	for range 30 {
		x.signIn()
	}
}

func TestAnonymousRequestsDoNotEvictDocumentsInUse(t *testing.T) {
	f := start(t)
	var down atomic.Bool
	f.publish("1.2.3.4", func(w http.ResponseWriter, r *http.Request) {
		if !down.Load() {
			document(nil)(w, r)
		}
	})
	_, refresh := f.signIn("ann", documentURL)
	f.Guard.AuthServer().EvictDocuments()
	down.Store(true)
	f.refresh(documentURL, refresh).is(200)
}

func TestWrongSecretsAreCountedPerClient(t *testing.T) {
	f := start(t, machineClient)
	id := f.newClient()
	for range 40 {
		f.refresh(id, "none", "client_secret=wrong")
	}
	f.post("/oauth/token", "grant_type=client_credentials", "client_id=job", "client_secret="+jobSecret).is(200)
}
