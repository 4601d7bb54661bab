package harness

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"
)

// WithBearer returns endpoint's URL at a relay that adds token, for a client that cannot
// send one. Host and Origin arrive as the client sent them, and streams are not buffered.
func WithBearer(tb testing.TB, endpoint, token string) string {
	tb.Helper()
	target, err := url.Parse(endpoint)
	if err != nil {
		tb.Fatal(err)
	}
	proxy := &httputil.ReverseProxy{Transport: loopbackOnly{}, Rewrite: func(p *httputil.ProxyRequest) {
		p.Out.URL.Scheme = target.Scheme
		p.Out.URL.Host = target.Host
		p.Out.Header.Set("Authorization", "Bearer "+token)
	}}
	relay := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Without full duplex, an early response would cut off the request body that is still being forwarded.
		_ = http.NewResponseController(w).EnableFullDuplex()
		proxy.ServeHTTP(w, r)
	}))
	tb.Cleanup(relay.Close)
	return relay.URL + target.Path
}
