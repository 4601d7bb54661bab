package authserver_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestMetadata(t *testing.T) {
	f := start(t)
	page := f.browser("")
	page.header.Set("Origin", "https://app.test")
	for _, path := range []string{"", "/mcp"} {
		document := page.get("/.well-known/oauth-authorization-server" + path).is(200)
		mcptest.Equal(t, document.header.Get("Access-Control-Allow-Origin"), "*")
		mcptest.Equal(t, document.field("issuer"), f.base)
		mcptest.Equal(t, document.field("grant_types_supported"), "[authorization_code refresh_token]")
		mcptest.Equal(t, document.field("authorization_response_iss_parameter_supported"), "true")
		resource := page.get("/.well-known/oauth-protected-resource" + path)
		mcptest.Equal(t, resource.field("authorization_servers")+resource.field("scopes_supported"), "["+f.base+"][mcp]")
	}
	for _, path := range []string{"/.well-known/oauth-authorization-server/other", "/oauth/other"} {
		page.get(path).is(404)
	}
	page.header.Set("Access-Control-Request-Method", "POST")
	mcptest.Equal(t, page.send(http.MethodOptions, "/oauth/token", "").is(204).header.Get("Access-Control-Allow-Origin"), "*")
	mcptest.Equal(t, page.send(http.MethodPost, "/oauth/token", "").is(400).header.Get("Access-Control-Allow-Origin"), "*")
}

func TestIssuerIsSentEvenIfNotAdvertised(t *testing.T) {
	f := start(t, func(c *mcpguard.Config) { c.AuthServer.SkipIssuerAdvertisement = true })
	ann := f.browser("ann")
	mcptest.Lacks(t, ann.get("/.well-known/oauth-authorization-server").body, "iss_parameter")
	mcptest.Equal(t, ann.decide(ann.authorize(f.newClient()), "allow").query().Get("iss"), f.base)
}

func TestRegistrationDropsUnsupportedMetadata(t *testing.T) {
	f := start(t)
	answer := f.register(object{
		"contacts": nil, "logo_uri": "", "unknown": 1, "scope": "mcp bogus", "token_endpoint_auth_method": "tls_client_auth", "client_id": "chosen",
		"grant_types": []string{"authorization_code", "client_credentials"}, "response_types": []string{"code", "token"}, "client_name": "A\u202e  b\n",
	}).is(201)
	mcptest.Contains(t, answer.body, `"client_name":"A b"`, `"grant_types":["authorization_code"]`, `"response_types":["code"]`, `"scope":"mcp"`, `"none"`, "client_id_issued_at")
	mcptest.Lacks(t, answer.body, "null", `""`, "secret", "chosen", "unknown")
	_, refresh := f.signIn("ann", answer.field("client_id"))
	mcptest.Equal(t, refresh, "")

	f.register(object{"grant_types": []string{"client_credentials"}}).refused(400, "invalid_client_metadata")
	f.register(object{"client_name": 7}).refused(400, "invalid_client_metadata")
	f.register(object{"padding": strings.Repeat("x", 40<<10)}).refused(413, "invalid_client_metadata")
}

func TestRedirectURIs(t *testing.T) {
	f := start(t)
	for _, uri := range []string{"https://app.test/cb?a=b", "http://localhost/cb", "http://[::1]:9/cb", "cursor://vendor.app/oauth/callback"} {
		f.register(object{"redirect_uris": []string{uri}}).is(201)
	}
	for _, uri := range []string{
		"", "/cb", "http://app.test/cb", "http://localhost.app.test/cb", "http://127.0.0.1.app.test/", "http://localhost@app.test/", "http://127.0.0.2/",
		"https://app.test/#a", "https:///cb", `https://app.test\@other.test/`, "https://*.app.test/", "https://аpp.test/", "https://app.test/\r\n",
		"javascript:alert(1)", "JavaScript://a/%0Aalert(1)", "data:text/html,a", "file:///etc/passwd", "other://cb", "https://app.test/cb?code=a", "http://localhost:99999/", "https://app.test/" + strings.Repeat("a", 512),
	} {
		f.register(object{"redirect_uris": []string{callback, uri}}).refused(400, "invalid_redirect_uri")
	}
	f.register(object{"redirect_uris": nil}).refused(400, "invalid_redirect_uri")

	own := start(t, func(c *mcpguard.Config) { c.AuthServer.RedirectSchemes = []string{"other"} })
	own.register(object{"redirect_uris": []string{"other://cb"}}).is(201)
	own.register(object{"redirect_uris": []string{"cursor://cb"}}).is(400)
}

func TestClientsWithASecret(t *testing.T) {
	f := start(t)
	answer := f.register(object{"token_endpoint_auth_method": "client_secret_post"}).is(201)
	mcptest.Contains(t, answer.body, `"client_secret_expires_at":0`)
	id := answer.field("client_id")
	secret := answer.field("client_secret")
	ann := f.browser("ann")
	mcptest.Equal(t, ann.authorize(id, "code_challenge=").query().Get("error"), "invalid_request")
	code := ann.code(id)
	f.redeem(id, code).refused(401, "invalid_client")
	f.redeem(id, code, "client_secret=wrong").refused(401, "invalid_client")
	access, _ := f.redeem(id, code, "client_secret="+secret).tokens()
	f.post("/oauth/revoke", "token="+access).refused(401, "invalid_client")
	f.works(access)

	basic := func(secret, inBody string) reply {
		b := f.browser("")
		b.header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(id+":"+secret)))
		return b.send(http.MethodPost, "/oauth/token", form("grant_type=authorization_code", "code="+ann.code(id), "code_verifier="+verifier, "client_id="+inBody))
	}
	basic(secret, "").is(200)
	basic(secret, id).is(200)
	basic(secret, "other").refused(400, "invalid_request")
	mcptest.Contains(t, basic("wrong", "").refused(401, "invalid_client").header.Get("WWW-Authenticate"), "Basic")
	mcptest.Lacks(t, f.store.written.String()+f.log.String(), secret)

	public := start(t, func(c *mcpguard.Config) { c.AuthServer.PublicClientsOnly = true })
	mcptest.Lacks(t, public.register(object{"token_endpoint_auth_method": "client_secret_post"}).is(201).body+public.browser("").get("/.well-known/oauth-authorization-server").body, "client_secret")
}

func TestRegistrationsAreLimitedByAddress(t *testing.T) {
	// register goes on until it is refused, and returns how many it made.
	register := func(f *fixture, forwardedFor func(i int) string) (made int, refusal string) {
		for b := f.browser(""); made < 100; made++ {
			b.header.Set("X-Forwarded-For", forwardedFor(made))
			if answer := b.send(http.MethodPost, "/oauth/register", `{"redirect_uris":["http://localhost/"]}`); answer.status != 201 {
				mcptest.Equal(t, answer.refused(429, "temporarily_unavailable").header.Get("Retry-After") != "", true)
				return made, answer.body
			}
		}
		return made, ""
	}
	varied := func(i int) string { return fmt.Sprintf("10.0.%d.%d", i/256, i%256) }

	_, refusal := register(start(t), varied)
	mcptest.Contains(t, refusal, "60 clients a minute")
	_, refusal = register(start(t, behindProxy), func(i int) string { return varied(i) + ", 10.9.9.9" })
	mcptest.Contains(t, refusal, "60 clients a minute")
	made, _ := register(start(t, behindProxy), varied)
	mcptest.Equal(t, made, 100)
}

func TestMistakesInTheConfiguration(t *testing.T) {
	_, err := authserver.New(authserver.Config{
		Issuer: "http://example.test", Resource: "https://example.test/{slug}/mcp", LoginURL: "//example.test", RedirectSchemes: []string{"javascript"},
		Hierarchy: scopes.Hierarchy{"plain": {"high"}}, Scopes: []authserver.Scope{{Name: "plain"}, {Name: "high", Elevated: true}},
		Clients: []authserver.Client{{ID: "job", Secret: "hunter2", TenantID: "acme"}},
	})
	mcptest.Contains(t, err.Error(), "must use https", "EndpointTenant", "Store", "User", "LoginURL", "javascript", "must be elevated too", "16 characters")
	mcptest.Lacks(t, err.Error(), "hunter2")
}
