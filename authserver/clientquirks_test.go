package authserver_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestStatusResponseIncludesResourceMetadata(t *testing.T) {
	f := start(t)
	status := f.browser("").get(f.URL).is(200)
	mcptest.Equal(t, status.field("status")+status.field("resource")+status.field("authorization_servers")+status.field("scopes_supported"), "ok"+f.URL+"["+f.base+"][mcp]")
}

func TestSecretIsOptionalWithoutARegisteredAuthMethod(t *testing.T) {
	f := start(t)
	made := f.register(nil)
	id := made.field("client_id")
	secret := made.field("client_secret")
	mcptest.Contains(t, secret, "mgs_")
	mcptest.Lacks(t, id, secret)
	code := f.browser("ann").code(id)
	f.redeem(id, code, "client_secret=wrong").refused(401, "invalid_client")
	_, refresh := f.redeem(id, code, "client_secret="+secret).tokens()
	f.refresh(id, refresh).is(200)

	mcptest.Equal(t, f.register(object{"token_endpoint_auth_method": "none"}).field("client_secret"), "")
	mcptest.Equal(t, start(t, func(c *mcpguard.Config) { c.AuthServer.PublicClientsOnly = true }).register(nil).field("client_secret"), "")
}

func TestOnlyRegisteredRedirectURIsWork(t *testing.T) {
	f := start(t)
	uris := []string{"claude://desk.test/back", "http://localhost:1/back"}
	for len(uris) < 32 {
		uris = append(uris, fmt.Sprint("https://app.test/", len(uris)))
	}
	id := f.register(object{"redirect_uris": uris}).field("client_id")
	ann := f.browser("ann")
	for _, uri := range append(uris[:32:32], "http://localhost:2/back") {
		ann.authorize(id, "redirect_uri="+uri).page(200)
	}
	for _, uri := range []string{"", "https://app.test/32", "https://app.test:1/2", "http://127.0.0.1:1/back"} {
		ann.authorize(id, "redirect_uri="+uri).page(400)
	}
	f.register(object{"redirect_uris": append(uris, callback)}).refused(400, "invalid_redirect_uri")
}

func TestAllowPostedTwiceGivesOneGrant(t *testing.T) {
	for kept := range 2 {
		f := start(t)
		id := f.newClient()
		ann := f.browser("ann")
		consent := ann.authorize(id)
		answers := race(2, func() reply { return ann.decide(consent, "allow") })
		access, _ := f.redeem(id, answers[kept].query().Get("code")).tokens()
		f.redeem(id, answers[1-kept].query().Get("code")).refused(400, "invalid_grant")
		f.works(access)
		mcptest.Equal(t, len(mcptest.Must(f.store.List(t.Context(), "oauth/grants/"+identity.Tag("acme", "ann"), "", "", 10))), 1)
	}

	f := start(t)
	id := f.newClient()
	ann := f.browser("ann")
	consent := ann.authorize(id)
	plain := ann.decide(consent, "allow")
	ticked := ann.decide(consent, "allow", "mcp:write")
	f.redeem(id, plain.query().Get("code")).refused(400, "invalid_grant")
	mcptest.Equal(t, f.redeem(id, ticked.query().Get("code")).field("scope"), "mcp mcp:write")
}

func TestAllowPostedTwiceAtTheProxy(t *testing.T) {
	x := startProxy(t, newProvider(t, reader()))
	b := x.browser("")
	consent := b.authorize(x.client)
	b.decide(consent, "allow").is(303)
	asked := b.decide(consent, "allow").query()
	x.provider.set(func(p *provider) { p.asked = asked })
	back := b.get("/auth/callback?" + form("code=upstream-code", "state="+asked.Get("state"), "iss="+x.provider.url))
	x.redeem(x.client, back.query().Get("code")).is(200)
	b.decide(consent, "allow").page(400)
}

func TestApplicationsOpenIDConfigurationTakesPrecedence(t *testing.T) {
	const path = "/.well-known/openid-configuration"
	get := func(routes http.Handler) reply {
		return start(t, func(c *mcpguard.Config) { c.HTTP.Routes = routes }).browser("").get(path).is(200)
	}
	answering := func(body string) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) })
	}
	for _, routes := range []http.Handler{nil, http.NewServeMux(), http.RedirectHandler("/login", http.StatusFound), answering("<!doctype html>Log in")} {
		mcptest.Contains(t, get(routes).field("token_endpoint"), "/oauth/token")
	}
	mcptest.Equal(t, get(answering(`{"issuer":"mine"}`)).body, `{"issuer":"mine"}`)
}

// publishSigner publishes a document with a key, and returns a function that signs a new assertion.
func (f *fixture) publishSigner(fields object) (sign func() []string) {
	key := mcptest.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	f.publish("1.2.3.4", document(overlay(fields, object{"jwks": object{"keys": []any{mcptest.Must(jose.PublicJWK("k", key.Public()))}}})))
	return func() []string {
		claims := object{"iss": documentURL, "sub": documentURL, "aud": f.base, "jti": rand.Text(), "exp": time.Now().Add(time.Minute).Unix()}
		return []string{"client_assertion_type=urn:ietf:params:oauth:client-assertion-type:jwt-bearer", "client_assertion=" + mcptest.Must(jose.Sign("ES256", "k", key, claims))}
	}
}

func TestClientDocumentWithSeveralAuthMethods(t *testing.T) {
	f := start(t)
	listing := func(methods ...string) func() []string {
		return f.publishSigner(object{"token_endpoint_auth_methods_supported": methods})
	}
	sign := listing("none", "private_key_jwt")
	f.signIn("ann", documentURL)
	_, refresh := f.redeem(documentURL, f.browser("ann").code(documentURL), sign()...).tokens()
	f.refresh(documentURL, refresh).refused(401, "invalid_client")
	f.refresh(documentURL, refresh, sign()...).is(200)

	sign = listing("tls_client_auth", "private_key_jwt")
	code := f.browser("ann").code(documentURL)
	f.redeem(documentURL, code).refused(401, "invalid_client")
	f.redeem(documentURL, code, sign()...).is(200)

	listing("client_secret_basic")
	f.browser("ann").authorize(documentURL).page(400)
}

func TestFirewalledClientDocumentIsAnOutage(t *testing.T) {
	f := start(t)
	f.publish("1.2.3.4", document(nil))
	_, refresh := f.signIn("ann", documentURL)
	for status, want := range map[int]int{401: 503, 403: 503, 408: 503, 429: 503, 502: 503, 404: 401} {
		f.publish("1.2.3.4", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })
		f.refresh(documentURL, refresh).is(want)
	}
	f.publish("1.2.3.4", document(nil))
	f.refresh(documentURL, refresh).is(200)
}

func TestConsentPageMarksRequestedElevatedScopes(t *testing.T) {
	f := start(t)
	id := f.newClient()
	ann := f.browser("ann")
	mcptest.Contains(t, ann.authorize(id, "scope=mcp mcp:write").body, "more than the default", "asked for this elevated access")
	mcptest.Lacks(t, ann.authorize(id).body, "asked for this elevated access")
}

func TestKeyFetchFailureAffectsOnlySignedRequests(t *testing.T) {
	f := start(t)
	sign := f.publishSigner(object{})
	f.publish("1.2.3.4", func(w http.ResponseWriter, r *http.Request) {
		if !(&fault{"/keys", 503, ``}).answers(w, r) {
			document(object{"token_endpoint_auth_methods_supported": []string{"none", "private_key_jwt"}, "jwks_uri": "https://example.com/keys"})(w, r)
		}
	})
	_, refresh := f.signIn("ann", documentURL)
	f.refresh(documentURL, refresh, sign()...).is(503)
}

func TestAMachineClientIsToldThatItGotNoScope(t *testing.T) {
	f := start(t, machineClient, func(c *mcpguard.Config) { c.AuthServer.Clients[0].Scopes = nil })
	mcptest.Contains(t, f.post("/oauth/token", "grant_type=client_credentials", "client_id=job", "client_secret="+jobSecret, "scope=mcp").body, `"scope":""`)
}

func TestAuditEventsDoNotTruncateClientIDs(t *testing.T) {
	events := new(mcptest.Log)
	f := start(t, func(c *mcpguard.Config) {
		c.Audit = func(_ context.Context, event mcpguard.AuditEvent) { fmt.Fprintln(events, event.Method, event.ClientID) }
	})
	id := f.register(object{"client_name": strings.Repeat("😀", 100), "redirect_uris": slices.Repeat([]string{callback}, 32)}).field("client_id")
	access, _ := f.signIn("ann", id)
	f.works(access)
	mcptest.Equal(t, events.String(), "oauth/sign_in "+id+"\ntools/call "+id+"\n")
}
