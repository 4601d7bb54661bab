package doctor

import (
	"context"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestParseChallenge(t *testing.T) {
	for header, want := range map[string]Challenge{
		`Bearer`:                           {},
		`bearer Scope = "a b",error=x`:     {"scope": "a b", "error": "x"},
		`Basic realm="Bearer scope=\"a\""`: nil,
		`Negotiate YQ==, Bearer error_description="a \"b\", scope=c", DPoP scope="d"`: {"error_description": `a "b", scope=c`},
	} {
		if got := ParseChallenge(http.Header{"Www-Authenticate": {header}}); !maps.Equal(got, want) || (got == nil) != (want == nil) {
			t.Errorf("%s gives %v, want %v", header, got, want)
		}
	}
}

// remoteWalk takes the server for a remote one. Every name leads to handler, and nowhere else.
func remoteWalk(t *testing.T, handler http.HandlerFunc) *Walk {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	walk := New(mcptest.Must(url.Parse("http://mcp.invalid/mcp")))
	walk.client.Transport = &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, server.Listener.Addr().String())
	}}
	return walk
}

func TestRemoteServerCannotDirectRequestsToUnsafeURLs(t *testing.T) {
	for named, want := range map[string]string{
		"http://localhost:1/metadata":   "loopback",
		"http://other.invalid/metadata": "must use https",
		"http://mcp.invalid/redirect":   "the redirect's target is a loopback",
	} {
		var strays atomic.Int32
		walk := remoteWalk(t, func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.Host != "mcp.invalid" || r.Header.Get("Authorization") != "":
				strays.Add(1)
			case r.URL.Path == "/redirect":
				http.Redirect(w, r, "http://localhost:1/", http.StatusFound)
			default:
				w.Header().Set("WWW-Authenticate", `Bearer resource_metadata="`+named+`"`)
				w.WriteHeader(http.StatusUnauthorized)
			}
		})
		walk.FromServer(t.Context())
		walk.CheckToken(t.Context(), "not-for-plain-http", time.Now())
		mcptest.Contains(t, fmt.Sprint(walk.Findings), "plain http beyond loopback", want, "it was not sent")
		mcptest.Equal(t, strays.Load(), 0)
	}
}
