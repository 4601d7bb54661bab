package mcpgo_test

import (
	"bufio"
	"net/http"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// startWithRoute mounts one of mcp-go's own HTTP servers as a protected route, and returns a client for the site's root.
func startWithRoute(t *testing.T, serve func(*server.MCPServer) http.Handler) (*fixture, mcptest.Client) {
	mux := http.NewServeMux()
	f := start(t, false, mcpguard.Config{HTTP: mcpguard.HTTPConfig{Routes: mux}})
	mux.Handle("/", f.Guard.Protect(mcpguard.Route{Name: "own", Scopes: scopes.All("read"), Handler: serve(f.srv)}))
	c := f.user("ann", "read")
	c.URL = strings.TrimSuffix(f.URL, "/mcp")
	return f, c
}

func TestStreamableServerBehindAProtectedRouteRunsNothing(t *testing.T) {
	f, c := startWithRoute(t, func(srv *server.MCPServer) http.Handler {
		return server.NewStreamableHTTPServer(srv, server.WithStateLess(true))
	})
	c.URL += "/own"
	mcptest.Contains(t, string(c.Tool("read", nil).Body), "bypasses the guard")
	f.ran(0)
}

func TestSSEServerBehindAProtectedRouteRunsNothing(t *testing.T) {
	f, c := startWithRoute(t, func(srv *server.MCPServer) http.Handler { return server.NewSSEServer(srv) })
	listener := c
	listener.URL += "/sse"
	response := mcptest.Must(listener.Open(t.Context(), "GET", nil))
	defer response.Body.Close()
	lines := bufio.NewScanner(response.Body)
	nextData := func() string {
		for lines.Scan() {
			if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
				return data
			}
		}
		return ""
	}
	c.URL += nextData()
	c.Tool("read", nil).HasStatus(202)
	mcptest.Contains(t, nextData(), "bypasses the guard")
	f.ran(0)
}
