package authserver_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

// provider is a fake upstream. Tests change its script between requests, through set.
type provider struct {
	t   *testing.T
	url string
	key *ecdsa.PrivateKey

	mu sync.Mutex
	script
	asked     url.Values
	issued    []string
	revoked   []string
	refreshes int
	// live is the one refresh token that works.
	live string
}

type script struct {
	// These are the claims of the access token, the ID token and userinfo. Nil gives an opaque access
	// token, no ID token, and a 401 from userinfo.
	access, id, userinfo object
	// answer overlays the token endpoint's. A nil value removes a field.
	answer object
	// failing maps a path to the status that it fails with.
	failing map[string]int
	// duringRefresh runs before a refresh is answered.
	duringRefresh func()
}

func newProvider(t *testing.T, s script) *provider {
	p := &provider{t: t, script: s, key: mcptest.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
	server := httptest.NewServer(p)
	t.Cleanup(server.Close)
	p.url = server.URL
	return p
}

func (p *provider) set(change func(*provider)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(p)
}

func overlay(base, changes object) object {
	maps.Copy(base, changes)
	maps.DeleteFunc(base, func(_ string, value any) bool { return value == nil })
	return base
}

func (p *provider) sign(base, changes object) string {
	base["iss"] = p.url
	base["sub"] = "ann"
	base["jti"] = rand.Text()
	base["exp"] = time.Now().Add(1000 * time.Hour).Unix()
	return mcptest.Must(jose.Sign("ES256", "k", p.key, overlay(base, changes)))
}

func (p *provider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var answer any = object{}
	switch path := r.URL.Path; {
	case p.failing[path] != 0:
		w.WriteHeader(p.failing[path])
	case path == "/.well-known/openid-configuration":
		answer = object{
			"issuer": p.url, "authorization_endpoint": p.url + "/authorize", "token_endpoint": p.url + "/token", "jwks_uri": p.url + "/keys",
			"userinfo_endpoint": p.url + "/user", "revocation_endpoint": p.url + "/revoke", "authorization_response_iss_parameter_supported": true,
		}
	case path == "/keys":
		answer = object{"keys": []any{mcptest.Must(jose.PublicJWK("k", p.key.Public()))}}
	case path == "/user" && p.userinfo == nil:
		w.WriteHeader(http.StatusUnauthorized)
	case path == "/user":
		answer = p.userinfo
	case path == "/user/emails":
		answer = p.userinfo["emails"]
	case path == "/revoke":
		p.revoked = append(p.revoked, r.FormValue("token"))
	case r.Method == http.MethodDelete:
		p.revoked = append(p.revoked, path)
		w.WriteHeader(http.StatusNoContent)
	default:
		answer = p.token(w, r)
	}
	_ = json.NewEncoder(w).Encode(answer)
}

func (p *provider) token(w http.ResponseWriter, r *http.Request) object {
	id, secret, basic := r.BasicAuth()
	if !basic {
		id = r.FormValue("client_id")
		secret = r.FormValue("client_secret") + " in the body"
	}
	good := r.FormValue("code") == "upstream-code" && secrets.Hash(r.FormValue("code_verifier")) == p.asked.Get("code_challenge")
	if r.FormValue("grant_type") == "refresh_token" {
		p.refreshes++
		good = r.FormValue("refresh_token") == p.live
		if p.duringRefresh != nil {
			p.mu.Unlock()
			p.duringRefresh()
			p.mu.Lock()
		}
	}
	if !good || id != "proxy" {
		w.WriteHeader(http.StatusBadRequest)
		return object{"error": "invalid_grant"}
	}
	p.asked.Set("secret", secret)
	answer := object{"access_token": "opaque." + rand.Text() + ".token", "refresh_token": rand.Text(), "token_type": "Bearer", "expires_in": 600}
	if p.access != nil {
		answer["access_token"] = p.sign(object{"aud": "api", "client_id": "proxy", "tid": "acme"}, p.access)
	}
	if p.id != nil {
		answer["id_token"] = p.sign(object{"aud": "proxy", "nonce": p.asked.Get("nonce")}, p.id)
	}
	if refresh, ok := overlay(answer, p.answer)["refresh_token"].(string); ok {
		p.live = refresh
	}
	p.issued = append(p.issued, p.live, answer["access_token"].(string))
	return answer
}

func (p *provider) lastAccess() (token string) {
	p.set(func(p *provider) { token = p.issued[len(p.issued)-1] })
	return token
}

func (p *provider) refreshCount() (n int) {
	p.set(func(p *provider) { n = p.refreshes })
	return n
}

var encryptionKey = secrets.NewKey()

// proxy is a fixture in front of a provider. Its tool "upstream" returns the backend's credential.
type proxy struct {
	*fixture
	provider *provider
	client   string
}

func startProxy(t *testing.T, p *provider, changes ...func(*mcpguard.Config)) proxy {
	f := start(t, append([]func(*mcpguard.Config){func(c *mcpguard.Config) {
		c.AuthServer = nil
		c.Mode = mcpguard.ModeOAuth
		c.EncryptionKeys = []string{encryptionKey}
		c.OAuth = auth.OAuthConfig{Issuer: p.url, Audiences: []string{"api"}}
		c.Upstream = authserver.UpstreamConfig{ClientID: "proxy", ClientSecret: "upstream-secret"}
	}}, changes...)...)
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("upstream"), Handler: func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		token, err := backend.For(ctx).Token(ctx)
		return mcp.NewToolResultText(token.Reveal()), err
	}})
	return proxy{f, p, f.newClient()}
}

// replica is another process of the same server.
func (x proxy) replica(changes ...func(*mcpguard.Config)) proxy {
	other := startProxy(x.t, x.provider, append(changes, func(c *mcpguard.Config) {
		c.Store = x.store
		c.HTTP.PublicURL = x.base
	})...)
	other.client = x.client
	return other
}

// goUpstream consents, and returns the callback that the provider would send the browser to.
func (x proxy) goUpstream(b *browser, pairs ...string) string {
	x.t.Helper()
	asked := b.decide(b.authorize(x.client, pairs...), "allow").query()
	x.provider.set(func(p *provider) { p.asked = asked })
	return "/auth/callback?" + form("code=upstream-code", "state="+asked.Get("state"), "iss="+x.provider.url)
}

// arrive goes through the whole sign-in, and returns what the client's redirect gets.
func (x proxy) arrive(pairs ...string) url.Values {
	x.t.Helper()
	b := x.browser("")
	return b.get(x.goUpstream(b, pairs...)).query()
}

func (x proxy) signIn() (access, refresh string) {
	x.t.Helper()
	return x.redeem(x.client, x.arrive().Get("code")).tokens()
}

func (x proxy) refusesEntry(code string) {
	x.t.Helper()
	back := x.arrive()
	mcptest.Equal(x.t, back.Get("error")+back.Get("code"), code)
}
