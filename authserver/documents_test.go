package authserver_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// The test certificate is for this name. The fake network leads it to a server on loopback.
const documentURL = "https://example.com/client.json"

func (f *fixture) publish(address string, handler http.HandlerFunc) (dials *atomic.Int32) {
	host := httptest.NewTLSServer(handler)
	f.t.Cleanup(host.Close)
	dials = new(atomic.Int32)
	f.Guard.AuthServer().UseNetwork(httpclient.Network{
		Resolve: func(context.Context, string, string) ([]netip.Addr, error) {
			return []netip.Addr{netip.MustParseAddr(address)}, nil
		},
		Dial: func(context.Context, string, string) (net.Conn, error) {
			dials.Add(1)
			return net.Dial("tcp", host.Listener.Addr().String())
		},
		TLS: host.Client().Transport.(*http.Transport).TLSClientConfig,
	})
	return dials
}

func document(changes object) http.HandlerFunc {
	fields := object{"client_id": documentURL, "client_name": "Published", "redirect_uris": []string{"http://127.0.0.1/callback"}}
	maps.Copy(fields, changes)
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		_ = json.NewEncoder(w).Encode(fields)
	}
}

func TestAClientWithAMetadataDocument(t *testing.T) {
	f := start(t)
	dials := f.publish("1.2.3.4", document(nil))
	mcptest.Contains(t, f.browser("ann").authorize(documentURL).body, "Published", "example.com")
	f.browser("ann").authorize(documentURL, "redirect_uri=https://other.test/").page(400)
	f.Advance(9 * time.Minute)
	_, refresh := f.signIn("ann", documentURL)
	mcptest.Equal(t, dials.Load(), 1)
	f.Advance(2 * time.Minute)
	_, refresh = f.refresh(documentURL, refresh).tokens()
	mcptest.Equal(t, dials.Load(), 2)

	f.publish("1.2.3.4", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	f.refresh(documentURL, refresh).is(503)
}

func TestBadDocuments(t *testing.T) {
	f := start(t)
	for _, handler := range []http.HandlerFunc{
		document(object{"client_id": "https://example.com/other.json"}), document(object{"client_name": nil}),
		document(object{"redirect_uris": []string{"javascript:a"}}), document(object{"token_endpoint_auth_method": "client_secret_basic"}),
		document(object{"token_endpoint_auth_method": "private_key_jwt"}), document(object{"padding": strings.Repeat("a", 32<<10)}), http.NotFound,
		func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/moved" {
				document(nil)(w, r)
				return
			}
			http.Redirect(w, r, "/moved", http.StatusFound)
		},
	} {
		f.publish("1.2.3.4", handler)
		f.browser("ann").authorize(documentURL).page(400)
	}

	dials := f.publish("10.0.0.1", document(nil))
	f.browser("ann").authorize(documentURL).page(400)
	mcptest.Equal(t, dials.Load(), 0)

	dials = f.publish("1.2.3.4", http.NotFound)
	for _, id := range []string{"http://example.com/a", "https://example.com", "https://example.com/a/../b", "https://u@example.com/a", "https://example.com/a#b"} {
		f.browser("ann").authorize(id).page(400)
	}
	mcptest.Equal(t, dials.Load(), 0)
	for range 40 {
		f.redeem(documentURL, "code")
	}
	mcptest.Equal(t, dials.Load() < 35, true)
}

func TestPrivateKeyJWT(t *testing.T) {
	key := mcptest.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	stranger := mcptest.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	keys := object{"keys": []any{mcptest.Must(jose.PublicJWK("k", key.Public()))}}
	for name, value := range (object{"jwks": keys, "jwks_uri": "https://example.com/keys"}) {
		f := start(t)
		var rotated atomic.Bool
		f.publish("1.2.3.4", func(w http.ResponseWriter, r *http.Request) {
			if rotated.Load() {
				document(object{"token_endpoint_auth_method": "private_key_jwt", "jwks": object{"keys": []any{mcptest.Must(jose.PublicJWK("next", stranger.Public()))}}})(w, r)
				return
			}
			if r.URL.Path == "/keys" {
				_ = json.NewEncoder(w).Encode(keys)
				return
			}
			document(object{"token_endpoint_auth_method": "private_key_jwt", name: value})(w, r)
		})
		assert := func(key *ecdsa.PrivateKey, changes object) []string {
			claims := object{"iss": documentURL, "sub": documentURL, "aud": f.base + "/oauth/token", "jti": rand.Text(), "exp": time.Now().Add(time.Minute).Unix()}
			maps.Copy(claims, changes)
			return []string{"client_assertion_type=urn:ietf:params:oauth:client-assertion-type:jwt-bearer", "client_assertion=" + mcptest.Must(jose.Sign("ES256", "k", key, claims))}
		}
		code := f.browser("ann").code(documentURL)
		for _, bad := range [][]string{
			nil, assert(stranger, nil), assert(key, object{"aud": "https://other.test"}), assert(key, object{"sub": "other"}), assert(key, object{"iss": "other"}),
			assert(key, object{"exp": nil}), assert(key, object{"exp": 1}), assert(key, object{"exp": time.Now().Add(48 * time.Hour).Unix()}), assert(key, object{"jti": nil}),
		} {
			f.redeem(documentURL, code, bad...).refused(401, "invalid_client")
		}
		good := assert(key, nil)
		_, refresh := f.redeem("", code, good...).tokens()
		f.refresh(documentURL, refresh, good...).refused(401, "invalid_client")
		f.refresh(documentURL, refresh, assert(key, object{"aud": []string{f.base}})...).is(200)

		f.Advance(30 * time.Second)
		rotated.Store(true)
		claims := object{"iss": documentURL, "sub": documentURL, "aud": f.base, "jti": "new", "exp": time.Now().Add(time.Minute).Unix()}
		f.redeem(documentURL, f.browser("ann").code(documentURL), good[0], "client_assertion="+mcptest.Must(jose.Sign("ES256", "next", stranger, claims))).is(200)
	}
}
