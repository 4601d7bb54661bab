package auth_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
)

// endpoint is an introspection endpoint in memory, so that synctest sees who waits for it.
type endpoint struct {
	*bench
	reply answer
	hold  chan struct{}
	asked atomic.Int32
}

func newEndpoint(t *testing.T) *endpoint {
	e := &endpoint{bench: &bench{t: t, time: new(clock.Clock), url: "https://id.test"}}
	e.ctx = clock.NewContext(t.Context(), e.time)
	e.strategy = must(auth.NewOAuth(auth.OAuthConfig{
		Issuer: e.url, Audiences: []string{audience}, HTTPClient: &http.Client{Transport: e},
		Introspection: auth.IntrospectionConfig{ClientID: "rs", ClientSecret: secret, URL: e.url + "/introspect"},
	}))
	e.vouch(nil)
	return e
}

func (e *endpoint) vouch(changes object) {
	claims := e.claims(changes)
	claims["active"] = true
	e.reply = answer{http.StatusOK, string(must(json.Marshal(claims)))}
}

func (e *endpoint) RoundTrip(r *http.Request) (*http.Response, error) {
	e.asked.Add(1)
	if id, password, _ := r.BasicAuth(); id != "rs" || password != secret || r.Method != http.MethodPost || r.URL.RawQuery != "" || r.PostFormValue("token") == "" {
		e.t.Errorf("not an RFC 7662 request: %s %s", r.Method, r.URL)
	}
	if e.hold != nil {
		<-e.hold
	}
	return &http.Response{StatusCode: e.reply.status, Body: io.NopCloser(strings.NewReader(e.reply.body))}, nil
}

func (e *endpoint) expectAsked(want int32) {
	e.t.Helper()
	if got := e.asked.Load(); got != want {
		e.t.Errorf("the issuer was asked %d times, want %d", got, want)
	}
}

func TestIntrospectionAnswers(t *testing.T) {
	for want, cases := range map[auth.Reason][]object{
		accepted: {{"iss": nil, "exp": nil}, {"token_type": "bearer", "token_use": "access_token", "sub": "1", "username": "ann"}},
		invalid: {
			{"aud": nil}, {"aud": "other"}, {"iss": "https://other.test"}, {"exp": 1}, {"username": "ann"},
			{"token_type": "refresh_token"}, {"token_type": "Bearer", "token_use": "refresh_token"},
		},
	} {
		for _, changes := range cases {
			e := newEndpoint(t)
			e.vouch(changes)
			e.expect(fmt.Sprint(changes), "opaque", want)
		}
	}
}

func TestIntrospectionOutageIsNotCached(t *testing.T) {
	for _, outage := range []answer{{status: 500}, {status: 429}, {401, `{"error":"invalid_client"}`}, {200, "<html>"}, {200, `{"active":"true"}`}} {
		e := newEndpoint(t)
		e.reply = outage
		e.expect(fmt.Sprint(outage), "opaque", unavailable)
		e.vouch(nil)
		e.expect("recovered", "opaque", accepted)
	}
}

func TestIntrospectionCacheExpires(t *testing.T) {
	e := newEndpoint(t)
	e.expect("active", "long", accepted)
	e.vouch(object{"exp": e.in(10 * time.Second)})
	e.expect("active", "short", accepted)
	e.reply.body = `{"active":false}`
	e.time.Advance(20 * time.Second)
	e.expect("cached", "long", accepted)
	e.expect("past exp", "short", invalid)
	e.time.Advance(10 * time.Second)
	e.expect("revoked", "long", invalid)
	e.expect("refusal cached", "long", invalid)
	e.expectAsked(4)
	e.vouch(nil)
	e.time.Advance(5 * time.Second)
	e.expect("refusal ended", "long", accepted)
}

func TestIntrospectionCacheIsBounded(t *testing.T) {
	e := newEndpoint(t)
	e.expect("caller", "good", accepted)
	e.reply.body = fmt.Sprintf(`{"active":false,"pad":%q}`, strings.Repeat("x", 8<<10))
	const tokens = 300
	for i := range 2 * tokens {
		e.expect("stranger", fmt.Sprint("bad", i%tokens), invalid)
	}
	if e.asked.Load() <= 1+tokens {
		t.Error("every refusal was kept")
	}
	e.expect("the caller was not pushed out", "good", accepted)
}

func TestIntrospectionsAreSharedAndLimited(t *testing.T) {
	for distinct, atOnce := range map[int32]int32{1: 1, 50: 32} {
		synctest.Test(t, func(t *testing.T) {
			e := newEndpoint(t)
			e.hold = make(chan struct{})
			var callers sync.WaitGroup
			for i := range int32(50) {
				callers.Go(func() { e.expect("waiting", fmt.Sprint("opaque", i%distinct), accepted) })
			}
			synctest.Wait()
			e.expectAsked(atOnce)
			close(e.hold)
			callers.Wait()
			e.expectAsked(distinct)
		})
	}
}

func TestAppKeysAndOtherIssuersJWTsAreNotIntrospected(t *testing.T) {
	e := newEndpoint(t)
	e.expect("app key", "mgk_abc", invalid)
	e.expect("foreign JWT", e.hs256(object{"iss": "https://other.test"}), invalid)
	e.expectAsked(0)
}
