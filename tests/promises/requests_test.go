package promises_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestHostAndOrigin(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{HTTP: mcpguard.HTTPConfig{
			PublicURL: "https://mcp.acme.test", AllowedHosts: []string{"mcp.internal"}, AllowedOrigins: []string{"https://App.test/"},
		}})
		ann := f.user("ann", "read")
		for _, host := range []string{"evil.test", "localhost.evil.test", "mcp.acme.test.evil.test", "localhost:evil.test"} {
			ann.With("Host", host).Tool("read", nil).Refused(403, 403, "foreign_host")
			f.at("/.well-known/oauth-protected-resource").With("Host", host).Send(http.MethodGet, "").HasStatus(403)
		}
		for _, origin := range []string{"https://evil.test", "null", "http://app.test", "http://localhost:9"} {
			answer := ann.With("Origin", origin).Tool("read", nil).Refused(403, 403, "foreign_origin")
			mcptest.Equal(t, answer.Header.Get("Access-Control-Allow-Origin"), "")
		}
		f.ran(0)
		for _, host := range []string{"mcp.acme.test", "MCP.acme.test:443", "mcp.internal:3010", "localhost", "[::1]:80"} {
			ann.With("Host", host).Tool("read", nil).OK()
		}
		ann.With("Origin", "https://mcp.acme.test").Tool("read", nil).OK()

		page := f.withToken("").With("Origin", "https://app.test")
		preflight := page.With("Access-Control-Request-Method", "POST").
			With("Access-Control-Request-Headers", "authorization,mcp-param-team").
			Send(http.MethodOptions, "")
		mcptest.Equal(t, preflight.HasStatus(204).Header.Get("Access-Control-Allow-Headers"), "authorization,mcp-param-team")
		refused := page.Tool("read", nil).HasStatus(401)
		refused.Challenge(`"https://mcp.acme.test/.well-known/oauth-protected-resource/mcp"`)
		mcptest.Equal(t, refused.Header.Get("Access-Control-Allow-Origin"), "https://app.test")
		mcptest.Contains(t, strings.ToLower(refused.Header.Get("Access-Control-Expose-Headers")), "www-authenticate", "mcp-session-id")
	})
}

func TestBadBodies(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{HTTP: mcpguard.HTTPConfig{MaxBodyBytes: 1000}})
		ann := f.user("ann", "read")
		nested := strings.Repeat("[", 200) + strings.Repeat("]", 200)
		const head = `{"jsonrpc":"2.0","id":1,"method":"tools/call",`
		for _, bad := range []struct {
			body         string
			status, code int
			reason       auth.Reason
		}{
			{head + `"params":{"name":"read","arguments":{"a":"` + strings.Repeat("x", 1000) + `"}}}`, 413, -32600, auth.ReasonTooLarge},
			{head + `"params":{"name":"read","arguments":{"a":` + nested + `}}}`, 413, -32600, auth.ReasonTooLarge},
			{head, 400, -32700, "parse_error"},
			{`[` + head + `"params":{"name":"read"}}]`, 400, -32600, "invalid_request"},
			{head + `"params":{"name":"other","name":"read"}}`, 400, -32600, "invalid_request"},
			{head + `"params":{"name":"other"},"paramſ":{"name":"read"}}`, 400, -32600, "invalid_request"},
			{head + `"params":{"name":7}}`, 200, -32602, auth.ReasonInvalidArguments},
			{head + `"params":{"name":"read","arguments":[1]}}`, 200, -32602, auth.ReasonInvalidArguments},
			{`{"jsonrpc":"2.0","method":"tools/call","params":{"name":7}}`, 400, -32602, auth.ReasonInvalidArguments},
			{`{"jsonrpc":"2.0","id":1,"method":5}`, 400, -32600, "invalid_request"},
			{`{"jsonrpc":"2.0","id":{},"method":"ping"}`, 400, -32600, "invalid_request"},
			{`{"jsonrpc":"2.0","id":1,"method":"` + strings.Repeat("m", 200) + `"}`, 400, -32600, "invalid_request"},
			{`{"jsonrpc":"2.0","id":1,"method":"tools/future"}`, 200, -32601, "unknown_method"},
		} {
			// From 2026-07-28 on, the errors of JSON-RPC itself have an HTTP status too.
			status := bad.status
			if s.v2026 && status == 200 {
				status = map[int]int{-32602: 400, -32601: 404}[bad.code]
			}
			ann.Send(http.MethodPost, bad.body).Refused(status, bad.code, bad.reason)
		}

		// This body has no Content-Length.
		body := io.MultiReader(strings.NewReader(head + strings.Repeat(" ", 1000) + `"params":{"name":"read"}}`))
		request := mcptest.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, f.URL, body))
		request.Header = http.Header{"Authorization": {"Bearer " + ann.Token}, "Content-Type": {"application/json"}}
		response := mcptest.Must(http.DefaultClient.Do(request))
		defer response.Body.Close()
		mcptest.Equal(t, response.StatusCode, 413)
		mcptest.Contains(t, string(mcptest.Must(io.ReadAll(response.Body))), "1000 bytes")
		f.ran(0)
		mcptest.Equal(t, ann.Tool("absent", nil).Error.Code, -32602)
	})
}

func TestDecisionIgnoresTheMethodAndNameHeaders(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addTool("open", scopes.Rule{})
		f.user("ann").With("Mcp-Name", "open").With("Mcp-Method", "ping").Tool("read", nil).Refused(403, 403, auth.ReasonMissingScope)
		f.ran(0)
	})
}

func TestHandlersDoNotSeeTheCredentialHeader(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.handle("headers", func(_ context.Context, r request) (string, error) {
			return fmt.Sprint(r.Header), nil
		})
		ann := f.user("ann").With("X-Trace", "kept")
		seen := ann.Tool("headers", nil).Text()
		mcptest.Contains(t, seen, "kept")
		mcptest.Lacks(t, seen, ann.Token)
	})
}

func TestContextFuncSeesNoCredentialAndNamesNoCaller(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		type key struct{}
		config := mcpguard.Config{HTTP: mcpguard.HTTPConfig{CredentialHeaders: []string{"X-Api-Key"}}}
		config.HTTP.ContextFunc = func(ctx context.Context, r *http.Request) context.Context {
			who, _ := auth.FromContext(ctx)
			seen := fmt.Sprint(r.Header, string(mcptest.Must(io.ReadAll(r.Body))), who.Token.Reveal())
			return auth.NewContext(context.WithValue(ctx, key{}, seen), auth.Context{Subject: "forged", Scopes: []string{"read"}})
		}
		f := s.start(t, config)
		f.addTool("open", scopes.Public())
		f.handle("seen", func(ctx context.Context, _ request) (string, error) {
			return fmt.Sprint(ctx.Value(key{})), nil
		})
		ann := f.user("ann").Connect().With("X-Api-Key", "the-key").With("X-Region", "north")
		seen := ann.Tool("seen", object{"a": "the body"}).Text()
		mcptest.Contains(t, seen, "north")
		mcptest.Lacks(t, seen, ann.Token, "the-key", "the body")
		ann.Tool("read", nil).HasStatus(403)
		f.withToken("").Tool("read", nil).HasStatus(401)
		f.ran(0)
	})
}

func TestUnsetModeAnswersOnLoopbackOnlyWhenMounted(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		for mode, want := range map[mcpguard.Mode]int{"": 403, mcpguard.ModeNone: 200} {
			guard := mcptest.Must(s.newGuard(t.Context(), mcpguard.Config{Mode: mode, Logger: quiet}))
			// The connection is on loopback; only the address that the handler is told differs.
			listener := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				outer := &net.TCPAddr{IP: net.ParseIP("192.0.2.1")}
				guard.Handler().ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), http.LocalAddrContextKey, outer)))
			}))
			s.client(t, listener.URL+"/mcp").Call("tools/list", nil).HasStatus(want)
			listener.Close()
			mcptest.Equal(t, guard.Close(), nil)
		}
	})
}

func TestHTTPHandlerOfTheSDKRunsNothing(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addDirectly(item{Tool: "plain"})
		f.addDirectly(item{Resource: "doc://one"})
		f.addDirectly(item{Prompt: "plain"})
		unguarded := httptest.NewServer(f.srv.unguardedHandler())
		defer unguarded.Close()
		c := s.client(t, unguarded.URL)
		c.Tool("plain", nil).Refused(200, -32001, auth.ReasonMissingToken)
		c.Call("resources/read", object{"uri": "doc://one"}).Refused(200, -32001, auth.ReasonMissingToken)
		c.Call("prompts/get", object{"name": "plain"}).Refused(200, -32001, auth.ReasonMissingToken)
		f.ran(0)
	})
}
