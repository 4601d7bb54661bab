package authserver_test

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/state"
)

// beside makes a server share f's store.
func beside(f *fixture) func(*mcpguard.Config) {
	return func(c *mcpguard.Config) { c.Store = f.store }
}

// rewriteGrants changes the JSON of every grant that the fixture has written.
func (f *fixture) rewriteGrants(change func(object)) {
	for line := range strings.Lines(f.store.written.String()) {
		space, rest, _ := strings.Cut(line, " ")
		key, _, _ := strings.Cut(rest, " ")
		stored, err := f.store.Store.Get(f.t.Context(), space, key)
		if err != nil || !strings.HasPrefix(space, "oauth/grants/") {
			continue
		}
		var fields object
		mcptest.Equal(f.t, json.Unmarshal(stored.Value[1:], &fields), nil)
		change(fields)
		f.put(space, key, fields)
	}
}

// put stores a record as the first release did.
func (f *fixture) put(space, key string, fields object) {
	mcptest.Equal(f.t, f.store.Store.Write(f.t.Context(), space, state.Write{Key: key, Value: append([]byte("1"), mcptest.Must(json.Marshal(fields))...)}), nil)
}

func (b *browser) secret() string {
	for _, cookie := range b.client.Jar.Cookies(mcptest.Must(url.Parse(b.base))) {
		if cookie.Name == "mcpguard-browser" {
			return cookie.Value
		}
	}
	return ""
}

// forge changes a consent form's request, and signs it as the browser's owner can.
func (b *browser) forge(consent reply, user authserver.User, changes object) reply {
	var fields object
	mcptest.Equal(b.t, json.Unmarshal(mcptest.Must(base64.RawURLEncoding.DecodeString(strings.Split(consent.hidden("flow"), ".")[1])), &fields), nil)
	body := "2." + base64.RawURLEncoding.EncodeToString(mcptest.Must(json.Marshal(overlay(fields, changes))))
	consent.body = `name="flow" value="` + body + "." + b.Guard.AuthServer().FlowSignature(body, b.secret(), user) + `"`
	return consent
}

func operatorClient(c *mcpguard.Config) {
	c.AuthServer = cmp.Or(c.AuthServer, new(authserver.Config))
	c.AuthServer.Clients = []authserver.Client{{ID: "ours", RedirectURIs: []string{callback, "https://ours.test/back"}}}
}

func TestAFormWorksOnlyAtItsOwnServer(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()), operatorClient)
	own := start(t, beside(x.fixture), operatorClient)
	other := start(t, beside(x.fixture), operatorClient)
	for user, from := range map[string]*fixture{"": x.fixture, "ann": other} {
		b := from.browser(user)
		b.send(http.MethodPost, own.base+"/oauth/consent", form("flow="+b.authorize("ours").hidden("flow"), "decision=allow")).page(403)
	}
	own.browser("ann").authorize(other.newClient()).page(400)
	mcptest.Equal(t, x.store.written.String(), "")
}

func TestForgedConsentFormGrantsNoExtraAccess(t *testing.T) {
	f := start(t)
	id := f.newClient()
	bob := f.browser("bob")
	asBob := authserver.User{Subject: "bob", TenantID: "acme"}
	consent := bob.authorize(id)
	for _, change := range []object{{"redirectUri": "https://elsewhere.test/"}, {"clientId": "other"}, {"challenge": ""}, {"id": "../other"}} {
		bob.decide(bob.forge(consent, asBob, change), "allow").page(400)
	}
	mcptest.Equal(t, bob.decide(bob.forge(consent, asBob, object{"tenant": "globex"}), "allow").query().Get("error"), "access_denied")
	bob.header.Set("X-User", "")
	bob.decide(bob.forge(consent, authserver.User{TenantID: "acme"}, nil), "allow").page(403)
	mcptest.Equal(t, f.store.written.String(), "")

	bob.header.Set("X-User", "bob")
	wide := []string{"mcp", "mcp:write", "team:blue"}
	code := bob.decide(bob.forge(consent, asBob, object{"included": wide, "requested": wide, "clientName": "The bank"}), "allow").query().Get("code")
	access, _ := f.redeem(id, code).tokens()
	mcptest.Equal(t, f.works(access), "bob@acme [mcp]")
	mcptest.Lacks(t, bob.get("/oauth/connections").page(200).body, "The bank")
}

func TestTokenWithoutASubjectIsRefused(t *testing.T) {
	f := start(t)
	id := f.newClient()
	access, refresh := f.signIn("ann", id)
	f.rewriteGrants(func(g object) { g["subject"] = "" })
	f.fails(access)
	f.refresh(id, refresh).refused(400, "invalid_grant")
	request := httptest.NewRequest(http.MethodPost, "/mcp", nil)
	request.Header.Set("Authorization", "Bearer "+access)
	_, err := authserver.Strategy(f.store, f.base, f.URL).Authenticate(request)
	mcptest.Equal(t, errors.Is(err, auth.ErrUnauthorized), true)
}

func TestServersSharingAStoreKeepGrantsSeparate(t *testing.T) {
	quiet := start(t)
	busy := start(t, beside(quiet))
	access, _ := quiet.signIn("ann", quiet.newClient())
	id := busy.newClient()
	first, _ := busy.signIn("ann", id)
	for range 100 {
		busy.signIn("ann", id)
	}
	busy.fails(first)
	quiet.works(access)

	// These sort before every grant's ID.
	for i := range 450 {
		quiet.put("oauth/grants/"+identity.Tag("acme", "ann"), fmt.Sprint("0", i), object{"issuer": "https://third.test"})
	}
	mcptest.Equal(t, quiet.Guard.AuthServer().RevokeAll(t.Context(), authserver.User{Subject: "ann", TenantID: "acme"}), nil)
	quiet.fails(access)
}

const jobSecret = "a long enough secret"

func machineClient(c *mcpguard.Config) {
	c.AuthServer.Clients = []authserver.Client{{ID: "job", Secret: jobSecret, TenantID: "acme", Scopes: []string{"mcp"}}}
}

func TestUserCannotImpersonateAMachineClient(t *testing.T) {
	f := start(t, machineClient)
	job, _ := f.post("/oauth/token", "grant_type=client_credentials", "client_id=job", "client_secret="+jobSecret).tokens()
	apart := start(t, beside(f), func(c *mcpguard.Config) {
		c.AuthServer = nil
		c.Strategy = authserver.Strategy(f.store, f.base, f.URL)
	})
	id := f.newClient()
	for name, seenAs := range map[string]string{"client:job": "user:client:job", "user:client:job": "user:user:client:job", "client:7": "client:7"} {
		access, _ := f.signIn(name, id)
		mcptest.Equal(t, f.works(access), seenAs+"@acme [mcp]")
		mcptest.Equal(t, apart.works(access), seenAs+"@acme [mcp]")
	}
	earlier, _ := f.signIn("client:job", id)
	f.rewriteGrants(func(g object) { delete(g, "alias") })
	mcptest.Equal(t, f.works(earlier), "user:client:job@acme [mcp]")

	namesake := f.browser("client:job")
	page := namesake.get("/oauth/connections")
	mcptest.Lacks(t, page.body, `value="job"`)
	namesake.send(http.MethodPost, "/oauth/connections", form("csrf="+page.hidden("csrf"), "client_id=job")).is(303)
	for range 100 {
		f.signIn("client:job", id)
	}
	mcptest.Equal(t, f.works(job), "client:job@acme [mcp]")
}

func TestSignInsOfTheFirstReleaseFinish(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()))
	own := start(t, beside(x.fixture))
	const id = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	x.put("oauth/clients", id, object{"id": id, "redirectUris": []string{callback}, "authMethod": "none", "refreshes": true})
	b := own.browser("ann")
	b.authorize(id).page(200)
	stored := func(user string) object {
		return object{
			"clientId": id, "redirectUri": callback, "challenge": secrets.Hash(verifier), "included": []string{"mcp"}, "asked": true,
			"browser": secrets.Hash(b.secret()), "user": user,
		}
	}
	anns := secrets.Random()
	proxys := secrets.Random()
	state := secrets.Random()
	x.put("oauth/flows", secrets.Hash(anns), stored(identity.Tag("acme", "ann")))
	x.put("oauth/flows", secrets.Hash(proxys), stored(identity.Tag("", "")))
	allow := func(b *browser, flow string) reply {
		return b.send(http.MethodPost, "/oauth/consent", form("flow="+flow, "decision=allow"))
	}
	allow(own.browser("ann"), anns).page(403)
	allow(b, proxys).page(403)
	access, _ := own.redeem(id, allow(b, anns).query().Get("code")).tokens()
	mcptest.Equal(t, own.works(access), "ann@acme [mcp]")

	sealed := mcptest.Must(secrets.NewKeyRing([]string{encryptionKey})).Seal([]byte("secret"), x.provider.url+" proxy"+secrets.Hash(state))
	x.put("oauth/upstream", secrets.Hash(state), overlay(stored(identity.Tag("", "")), object{"consented": []string{"mcp"}, "nonce": "n", "verifier": sealed}))
	x.provider.set(func(p *provider) { p.asked = url.Values{"code_challenge": {secrets.Hash("secret")}, "nonce": {"n"}} })
	back := x.base + "/auth/callback?" + form("code=upstream-code", "state="+state, "iss="+x.provider.url)
	access, _ = x.redeem(id, b.get(back).query().Get("code")).tokens()
	mcptest.Equal(t, x.works(access), "ann@acme [mcp]")
	b.get(back).page(400)
}

func TestForgedFormNeedsACookieAndCannotAddElevatedScopes(t *testing.T) {
	f := start(t, operatorClient)
	ann := f.browser("ann")
	asAnn := authserver.User{Subject: "ann", TenantID: "acme"}
	consent := ann.authorize("ours", "scope=mcp")
	cookieless := f.browser("ann")
	cookieless.decide(cookieless.forge(consent, asAnn, nil), "allow").page(403)

	unasked := object{"included": []string{"mcp", "mcp:write"}, "optional": []string{"team:blue"}}
	code := ann.decide(ann.forge(consent, asAnn, unasked), "allow", "team:blue").query().Get("code")
	mcptest.Equal(t, f.redeem("ours", code).field("scope"), "mcp")
}

func TestForgedFormCannotTakeOverAPendingGrant(t *testing.T) {
	f := start(t, operatorClient)
	other := start(t, beside(f), operatorClient)
	ann := f.browser("ann")
	asAnn := authserver.User{Subject: "ann", TenantID: "acme"}
	code := ann.code("ours")
	sameID := object{"id": code[len("mgc_")+identity.TagLength:][:16]}
	elsewhere := other.browser("ann")
	elsewhere.decide(elsewhere.forge(elsewhere.authorize("ours"), asAnn, sameID), "allow").page(400)
	ann.decide(ann.forge(ann.authorize(f.newClient()), asAnn, sameID), "allow").page(400)
	ann.decide(ann.forge(ann.authorize("ours", "code_challenge="+secrets.Hash("other")), asAnn, sameID), "allow").page(400)
	f.redeem("ours", code).is(200)
}

func TestPendingLoginWorksOnlyAtItsOwnProxy(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()))
	twin := startProxy(t, x.provider)
	b := x.browser("")
	back := x.goUpstream(b)
	b.get(twin.base + back).page(400)
	mcptest.Equal(t, len(x.provider.issued), 0)
}

func TestForgedClientIDGivesNoMoreThanRegistration(t *testing.T) {
	f := start(t)
	makeUp := func(name, redirect, tags string) string {
		body := "mgi1_" + base64.RawURLEncoding.EncodeToString([]byte("nonce\nr\n\n"+name+"\n"+redirect)) + "." + tags
		return body + f.Guard.AuthServer().Checksum(body)
	}
	ann := f.browser("ann")
	mcptest.Contains(t, ann.authorize(makeUp("Na\u202eme", callback, "")).page(200).body, "<bdi>Name</bdi>")
	ann.authorize(makeUp("Name", "javascript://x/", ""), "redirect_uri=").page(400)
	ann.authorize(makeUp("Name", callback, "\n")).page(400)
	ann.authorize(makeUp("Name", callback, strings.Repeat("a", 2000))).page(400)
}
