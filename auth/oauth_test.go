package auth_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

func TestOAuthAlgorithms(t *testing.T) {
	rsaKey := must(rsa.GenerateKey(rand.Reader, 2048))
	for algorithm, key := range map[string]crypto.Signer{
		"RS256": rsaKey, "RS384": rsaKey, "RS512": rsaKey, "PS256": rsaKey, "PS384": rsaKey, "PS512": rsaKey,
		"ES256": newKey(),
		"ES384": must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)),
		"ES512": must(ecdsa.GenerateKey(elliptic.P521(), rand.Reader)),
		"EdDSA": ed25519.NewKeyFromSeed([]byte(secret)),
	} {
		b := oauthBench(t)
		b.publish("a", key)
		token := must(jose.Sign(algorithm, "a", key, b.claims(nil)))
		b.expect(algorithm, token, accepted)
		other := must(jose.Sign(algorithm, "", key, b.claims(object{"sub": "root"})))
		b.expect(algorithm+" without kid", other, accepted)
		b.expect(algorithm+" with another's signature", other[:strings.LastIndex(other, ".")]+token[strings.LastIndex(token, "."):], invalid)
	}
}

func TestOAuthRefusesForeignTokensWithoutAFetch(t *testing.T) {
	b := oauthBench(t)
	public := []byte(must(jose.PublicJWK("a", b.key.Public())))
	b.expect("alg none", b.unsigned(), invalid)
	b.expect("public key as secret", must(jose.Sign("HS256", "a", public, b.claims(nil))), invalid)
	b.expect("opaque", "a.b.c", invalid)
	for _, issuer := range []any{nil, "https://other.test", b.url + "/", []string{b.url}} {
		b.expect(fmt.Sprint("iss ", issuer), b.es256("a", b.key, object{"iss": issuer}), invalid)
	}
	b.expectFetches(0)
	_, err := b.strategy.Authenticate(request(b.ctx, b.es256("a", b.key, object{"iss": b.url + "/"})))
	if !strings.Contains(fmt.Sprint(err), "trailing slash") {
		t.Errorf("%v does not name the slash", err)
	}
}

func TestOAuthKeySources(t *testing.T) {
	const openID, rfc8414 = "/t/.well-known/openid-configuration", "/.well-known/oauth-authorization-server/t"
	for name, c := range map[string]struct {
		uri, document, names, keysAt string
		want                         auth.Reason
	}{
		"setting beats discovery":  {"/set", openID, "/t", "/set", accepted},
		"OpenID discovery":         {"", openID, "/t", "/found", accepted},
		"RFC 8414 discovery":       {"", rfc8414, "/t", "/found", accepted},
		"fallback":                 {"", "/nowhere", "/t", "/t" + keysPath, accepted},
		"discovery beats fallback": {"", openID, "/t", "/t" + keysPath, unavailable},
		"another's document":       {"", openID, "/u", "/found", unavailable},
		"a slash apart":            {"", openID, "/t/", "/found", unavailable},
	} {
		b := newBench(t)
		b.answers.Store(c.document, answer{http.StatusOK, fmt.Sprintf(`{"issuer":%q,"jwks_uri":%q}`, b.url+c.names, b.url+"/found")})
		b.answers.Store(c.keysAt, keySet("a", b.key))
		config := auth.OAuthConfig{Issuer: b.url + "/t", Audiences: []string{audience}}
		if c.uri != "" {
			config.JWKSURI = b.url + c.uri
		}
		b.strategy = must(auth.NewOAuth(config))
		b.expect(name, b.es256("a", b.key, object{"iss": config.Issuer}), c.want)
	}
}

func TestUnknownKeysShareOneRateLimitedFetch(t *testing.T) {
	b := oauthBench(t)
	b.expect("unknown on first use", b.es256("x", b.key, nil), invalid)
	b.expect("known kid, wrong key", b.es256("a", newKey(), nil), invalid)
	b.expectFetches(1)
	next := newKey()
	b.publish("b", next)
	var group sync.WaitGroup
	for range 30 {
		group.Go(func() { b.expect("rotated", b.es256("b", next, nil), accepted) })
	}
	group.Wait()
	b.expect("unknown", b.es256("y", next, nil), invalid)
	b.expectFetches(2)
	b.time.Advance(5 * time.Second)
	b.expect("unknown, later", b.es256("z", next, nil), invalid)
	b.expectFetches(3)
}

func TestRemovedKeyInvalidatesCachedTokens(t *testing.T) {
	for name, keys := range map[string]answer{
		"removed":    keySet("b", newKey()),
		"kid reused": keySet("a", newKey()),
		"empty set":  {http.StatusOK, `{"keys":[]}`},
	} {
		b := oauthBench(t)
		token := b.es256("a", b.key, nil)
		b.expect(name+", before", token, accepted)
		b.answers.Store(keysPath, keys)
		b.time.Advance(5 * time.Minute)
		b.expect(name, token, invalid)
	}
}

func TestOutage(t *testing.T) {
	for name, outage := range map[string]answer{
		"429": {status: 429}, "500": {status: 500}, "garbage": {200, "<html>"}, "no keys member": {200, "{}"}, "hangs up": {},
	} {
		t.Run(name, func(t *testing.T) {
			b := oauthBench(t)
			token := b.es256("a", b.key, nil)
			b.answers.Store(keysPath, outage)
			b.expect("without keys", token, unavailable)
			b.publish("a", b.key)
			b.time.Advance(time.Second)
			b.expect("recovered", token, accepted)

			b.answers.Store(keysPath, outage)
			b.time.Advance(24*time.Hour - time.Minute)
			b.expect("cached token", token, accepted)
			b.expect("new token", b.es256("a", b.key, nil), accepted)
			b.expect("a key that may be new", b.es256("b", b.key, nil), unavailable)
			b.time.Advance(time.Minute)
			b.expect("after 24 hours", token, unavailable)
		})
	}
}

func TestReadyReflectsIssuerAvailability(t *testing.T) {
	b := newBench(t)
	b.answers.Store("/.well-known/openid-configuration", answer{status: 503})
	b.publish("a", b.key)
	strategy := must(auth.NewOAuth(auth.OAuthConfig{Issuer: b.url, Audiences: []string{audience}}))
	if strategy.Ready(b.ctx) == nil {
		t.Error("ready while discovery is down")
	}
	b.answers.Clear()
	b.publish("a", b.key)
	b.time.Advance(time.Second)
	if err := strategy.Ready(b.ctx); err != nil {
		t.Errorf("not ready after the issuer came up: %v", err)
	}
	b.answers.Store(keysPath, answer{http.StatusOK, `{"keys":[{"kty":"oct","k":"AAAA"}]}`})
	b.time.Advance(5 * time.Minute)
	if strategy.Ready(b.ctx) == nil {
		t.Error("ready without a usable key")
	}
}

func TestUnusableKeysDoNotInvalidateTheKeySet(t *testing.T) {
	b := oauthBench(t)
	var bare object
	if err := json.Unmarshal([]byte(must(jose.PublicJWK("a", b.key.Public()))), &bare); err != nil {
		t.Fatal(err)
	}
	delete(bare, "alg")
	keys := []object{{"kty": "oct", "kid": "a", "k": "c2VjcmV0"}, {"kty": "future"}, {"kty": "RSA", "n": "!"}, bare}
	b.answers.Store(keysPath, answer{http.StatusOK, string(must(json.Marshal(object{"keys": keys})))})
	b.expect("a key without alg", b.es256("a", b.key, nil), accepted)
}
