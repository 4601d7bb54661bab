package mcpgo_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestNoTokenOrABadOneIsChallenged(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.addTool("write", scopes.All("write"))
		answer := f.withToken("").Tool("read", nil).Refused(401, -32001, auth.ReasonMissingToken)
		mcptest.Equal(t, answer.Challenge(), `Bearer realm="mcp", scope="read write", resource_metadata="`+f.base()+`/.well-known/oauth-protected-resource/mcp"`)
		mcptest.Equal(t, string(answer.ID), "1")

		foreign := guardtest.NewIssuer(t).Token(guardtest.Caller{Scopes: []string{"read"}})
		f.withToken(foreign).Tool("read", nil).Refused(401, -32001, auth.ReasonInvalidToken).Challenge(`error="invalid_token"`)
		mcptest.Lacks(t, f.log.String(), foreign)

		inQuery := f.withToken("")
		inQuery.URL += "?access_token=" + f.user("ann", "read").Token
		inQuery.Tool("read", nil).HasStatus(401)
		f.withToken("").Send(http.MethodGet, "").HasStatus(401)
		f.withToken("").Send(http.MethodDelete, "").HasStatus(401)
		f.ran(0)
	})
}

func TestOpenRoutes(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.at("/healthz").With("Host", "probe.test").Send(http.MethodGet, "").HasStatus(200)
	f.at("/mcp").Send(http.MethodOptions, "").HasStatus(204)
	f.at("/mcp").Send(http.MethodPut, "").HasStatus(405)
	mcptest.Contains(t, string(f.at("/mcp").Send(http.MethodGet, "").HasStatus(200).Body), `"status":"ok"`)
	want := fmt.Sprintf(`{"resource":%q,"authorization_servers":[%q],"scopes_supported":["read"],"bearer_methods_supported":["header"]}`+"\n", f.URL, f.Issuer.URL)
	for _, path := range []string{"", "/mcp"} {
		answer := f.at("/.well-known/oauth-protected-resource"+path).With("Origin", "https://app.test").Send(http.MethodGet, "")
		mcptest.Equal(t, string(answer.Body), want)
		mcptest.Equal(t, answer.Header.Get("Access-Control-Allow-Origin"), "*")
	}
	for _, path := range []string{"/.well-known/oauth-protected-resource/other", "/.well-known/openid-configuration", "/other"} {
		f.at(path).Send(http.MethodGet, "").HasStatus(404)
	}
}

func TestAdvertisedScopesOverrideTheDeclared(t *testing.T) {
	f := start(t, false, mcpguard.Config{AdvertisedScopes: []string{"openid", "base"}})
	f.withToken("").Tool("read", nil).Challenge(`scope="openid base"`)
	mcptest.Contains(t, string(f.at("/.well-known/oauth-protected-resource").Send(http.MethodGet, "").Body), `["openid","base"]`)
}

func TestTokenForAnotherResource(t *testing.T) {
	var config mcpguard.Config
	config.OAuth.Resource = "https://mcp.acme.test/mcp"
	f := start(t, false, config)
	call := func(resource string) mcptest.Answer {
		return f.as(guardtest.Caller{Scopes: []string{"read"}, Claims: object{"resource": resource}}).Tool("read", nil)
	}
	mcptest.Equal(t, call("https://other.test/mcp").Refused(403, 403, auth.ReasonWrongResource).Challenge(), "")
	f.ran(0)
	call("https://MCP.acme.test/mcp/").OK()
}

func TestHostAndOrigin(t *testing.T) {
	f := start(t, false, mcpguard.Config{HTTP: mcpguard.HTTPConfig{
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
	preflight := page.With("Access-Control-Request-Method", "POST").With("Access-Control-Request-Headers", "authorization,mcp-param-team").Send(http.MethodOptions, "")
	mcptest.Equal(t, preflight.HasStatus(204).Header.Get("Access-Control-Allow-Headers"), "authorization,mcp-param-team")
	refused := page.Tool("read", nil).HasStatus(401)
	refused.Challenge(`"https://mcp.acme.test/.well-known/oauth-protected-resource/mcp"`)
	mcptest.Equal(t, refused.Header.Get("Access-Control-Allow-Origin"), "https://app.test")
	mcptest.Contains(t, strings.ToLower(refused.Header.Get("Access-Control-Expose-Headers")), "www-authenticate", "mcp-session-id")
}

func TestBadBodies(t *testing.T) {
	f := start(t, false, mcpguard.Config{HTTP: mcpguard.HTTPConfig{MaxBodyBytes: 1000}})
	ann := f.user("ann", "read")
	const head = `{"jsonrpc":"2.0","id":1,"method":"tools/call",`
	for _, bad := range []struct {
		body         string
		status, code int
		reason       auth.Reason
	}{
		{head + `"params":{"name":"read","arguments":{"a":"` + strings.Repeat("x", 1000) + `"}}}`, 413, -32600, auth.ReasonTooLarge},
		{head + `"params":{"name":"read","arguments":{"a":` + strings.Repeat("[", 200) + strings.Repeat("]", 200) + `}}}`, 413, -32600, auth.ReasonTooLarge},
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
		ann.Send(http.MethodPost, bad.body).Refused(bad.status, bad.code, bad.reason)
	}

	// No Content-Length to go by.
	request := mcptest.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, f.URL, io.MultiReader(strings.NewReader(head+strings.Repeat(" ", 1000)+`"params":{"name":"read"}}`))))
	request.Header = http.Header{"Authorization": {"Bearer " + ann.Token}, "Content-Type": {"application/json"}}
	response := mcptest.Must(http.DefaultClient.Do(request))
	defer response.Body.Close()
	mcptest.Equal(t, response.StatusCode, 413)
	mcptest.Contains(t, string(mcptest.Must(io.ReadAll(response.Body))), "1000 bytes")
	f.ran(0)
	mcptest.Equal(t, ann.Tool("absent", nil).Error.Code, -32602)
}

func TestHeadersDoNotNameTheCall(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(_ *testing.T, f *fixture) {
		f.addTool("open", scopes.Rule{})
		f.user("ann").With("Mcp-Name", "open").With("Mcp-Method", "ping").Tool("read", nil).Refused(403, 403, auth.ReasonMissingScope)
		f.ran(0)
	})
}

func TestHandlersDoNotSeeTheCredentialHeader(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.handle("headers", func(_ context.Context, request mcp.CallToolRequest) (string, error) {
			return fmt.Sprint(request.Header), nil
		})
		ann := f.user("ann").With("X-Trace", "kept")
		seen := ann.Tool("headers", nil).Text()
		mcptest.Contains(t, seen, "kept")
		mcptest.Lacks(t, seen, ann.Token)
	})
}

func TestOwnStrategy(t *testing.T) {
	f := start(t, false, mcpguard.Config{Strategy: auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
		token, err := auth.BearerToken(r)
		switch token {
		case "":
			return auth.Context{}, err
		case "good-token":
			return auth.Context{ClientID: "app", Scopes: []string{"read"}}, nil
		case "path-token":
			return auth.Context{ClientID: "app", TenantID: "../acme"}, nil
		case "blank-token":
			return auth.Context{Scopes: []string{"read"}}, nil
		case "down-token":
			return auth.Context{}, fmt.Errorf("%w: db.internal", auth.ErrUnavailable)
		case "panic-token":
			panic("private " + token)
		}
		return auth.Context{}, errors.New("no such key: " + token)
	})})
	f.addStateTools()
	mcptest.Lacks(t, string(f.withToken("wrong-token").Tool("read", nil).Refused(401, -32001, auth.ReasonInvalidToken).Body), "no such key")
	f.withToken("blank-token").Tool("read", nil).HasStatus(401)
	f.withToken("path-token").Tool("get", nil).Refused(200, -32600, auth.ReasonInvalidTenant)
	mcptest.Lacks(t, string(f.withToken("panic-token").Tool("read", nil).Refused(200, -32603, "internal_error").Body), "private")
	down := f.withToken("down-token").Tool("read", nil).Refused(503, -32603, auth.ReasonUnavailable)
	mcptest.Equal(t, down.Challenge()+down.Header.Get("Retry-After"), "1")
	mcptest.Lacks(t, string(down.Body), "db.internal")
	f.ran(0)
	f.withToken("good-token").Tool("read", nil).OK()
	mcptest.Contains(t, f.log.String(), "no such key", "private")
	mcptest.Lacks(t, f.log.String(), "wrong-token", "panic-token")
}

func TestMountUnderAPrefix(t *testing.T) {
	issuer := guardtest.NewIssuer(t)
	for name, mount := range map[string]struct{ public, strip bool }{
		"stripped": {false, true}, "public URL": {true, false}, "both": {true, true},
	} {
		t.Run(name, func(t *testing.T) {
			mux := http.NewServeMux()
			listener := httptest.NewServer(mux)
			defer listener.Close()
			config := mcpguard.Config{Mode: mcpguard.ModeOAuth, OAuth: issuer.Config(), Logger: quiet}
			if mount.public {
				config.HTTP.PublicURL = listener.URL + "/api"
			}
			guard := mcptest.Must(mcpguard.New(t.Context(), server.NewMCPServer("t", "1"), config))
			defer guard.Close()
			handler := guard.Handler()
			if mount.strip {
				handler = http.StripPrefix("/api", handler)
			}
			mux.Handle("/api/", handler)

			c := mcptest.Client{T: t, Client: mcpclient.Client{URL: listener.URL + "/api/mcp"}}
			metadata := c
			metadata.URL = listener.URL + "/api/.well-known/oauth-protected-resource/mcp"
			c.Initialize().Challenge(`"` + metadata.URL + `"`)
			mcptest.Contains(t, string(metadata.Send(http.MethodGet, "").Body), `"resource":"`+c.URL+`"`)
			c.Token = issuer.Token(guardtest.Caller{})
			c.Initialize().OK()
		})
	}
}

func TestUnsetModeAnswersOnLoopbackOnlyWhenMounted(t *testing.T) {
	for mode, want := range map[mcpguard.Mode]int{"": 403, mcpguard.ModeNone: 200} {
		guard := mcptest.Must(mcpguard.New(t.Context(), server.NewMCPServer("t", "1"), mcpguard.Config{Mode: mode, Logger: quiet}))
		// The connection is on loopback; only the address that the handler is told differs.
		listener := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			outer := &net.TCPAddr{IP: net.ParseIP("192.0.2.1")}
			guard.Handler().ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), http.LocalAddrContextKey, outer)))
		}))
		mcptest.Client{T: t, Client: mcpclient.Client{URL: listener.URL + "/mcp"}}.Initialize().HasStatus(want)
		listener.Close()
		mcptest.Equal(t, guard.Close(), nil)
	}
}
