package guardtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

const audience = "guardtest"

// Issuer is a fake identity provider on loopback. It serves discovery and keys, and mints ES256 tokens.
type Issuer struct {
	// URL is the tokens' iss.
	URL string

	tb    testing.TB
	clock *clock.Clock

	mu        sync.Mutex
	keyID     string
	key       *ecdsa.PrivateKey
	published []json.RawMessage
}

// NewIssuer starts an issuer that stops when the test ends.
func NewIssuer(tb testing.TB) *Issuer {
	tb.Helper()
	i := &Issuer{tb: tb}
	i.Rotate()
	mux := http.NewServeMux()
	mux.HandleFunc("GET /.well-known/openid-configuration", func(w http.ResponseWriter, r *http.Request) {
		url := "http://" + r.Host
		httpserver.WriteJSON(w, http.StatusOK, map[string]string{"issuer": url, "jwks_uri": url + "/keys"})
	})
	mux.HandleFunc("GET /keys", func(w http.ResponseWriter, _ *http.Request) {
		i.mu.Lock()
		defer i.mu.Unlock()
		httpserver.WriteJSON(w, http.StatusOK, map[string][]json.RawMessage{"keys": i.published})
	})
	server := httptest.NewServer(mux)
	tb.Cleanup(server.Close)
	i.URL = server.URL
	return i
}

// Config returns the settings that accept this issuer's tokens. Their audience is "guardtest".
func (i *Issuer) Config() auth.OAuthConfig {
	return auth.OAuthConfig{Issuer: i.URL, Audiences: []string{audience}}
}

// Token mints a token for caller that lasts an hour, unless caller's Claims say otherwise.
func (i *Issuer) Token(caller Caller) string {
	i.tb.Helper()
	now := i.clock.Now()
	claims := caller.claims(map[string]any{"iss": i.URL, "aud": audience, "iat": now.Unix(), "exp": now.Add(time.Hour).Unix()})
	i.mu.Lock()
	defer i.mu.Unlock()
	token, err := jose.Sign("ES256", i.keyID, i.key, claims)
	if err != nil {
		i.tb.Fatalf("guardtest: mint a token: %v", err)
	}
	return token
}

// Rotate signs with a new key from now on. Earlier keys stay published.
func (i *Issuer) Rotate() {
	i.tb.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		i.tb.Fatalf("guardtest: make a key: %v", err)
	}
	id := rand.Text()
	public, err := jose.PublicJWK(id, key.Public())
	if err != nil {
		i.tb.Fatalf("guardtest: publish a key: %v", err)
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	i.keyID = id
	i.key = key
	i.published = append(i.published, public)
}

// RetireOldKeys withdraws all keys but the current one. A server notices within five minutes.
func (i *Issuer) RetireOldKeys() {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.published = i.published[len(i.published)-1:]
}
