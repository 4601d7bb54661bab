package mcpgo_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestMCPGoRateLimitCountsByCaller(t *testing.T) {
	derived := func(ctx context.Context, _ mcp.CallToolRequest) string {
		return fmt.Sprintf("%x", server.ClientSessionFromContext(ctx).SessionID())
	}
	t.Run("default key", func(t *testing.T) { testRateLimitByCaller(t, nil) })
	t.Run("derived key", func(t *testing.T) { testRateLimitByCaller(t, derived) })
}

func testRateLimitByCaller(t *testing.T, key func(context.Context, mcp.CallToolRequest) string) {
	limit := server.WithRateLimit(server.RateLimitOpts{PerSessionRPS: 0.001, PerSessionBurst: 1, KeyFunc: key})
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		defer f.srv.Close()
		f.addTool("open", scopes.Public())
		for _, c := range []mcptest.Client{f.user("ann"), f.user("bob"), f.withToken("")} {
			c.Tool("open", nil).OK()
			for _, again := range []mcptest.Client{c, c.Connect(), c.Connect()} {
				mcptest.Equal(t, again.Tool("open", nil).Error.Code, server.RateLimitExceededCode)
			}
			f.ran(1)
		}
	}, limit)
}

func TestOptionsWithoutEffectAreReported(t *testing.T) {
	keepContext := func(ctx context.Context, _ *http.Request) context.Context { return ctx }
	logOf := func(mode mcpguard.SessionMode, options ...server.StreamableHTTPOption) string {
		return start(t, true, mcpguard.Config{HTTP: mcpguard.HTTPConfig{SessionMode: mode, ServerOptions: options}}).log.String()
	}
	for says, option := range map[string]server.StreamableHTTPOption{
		"WithStateLess MCP_SESSION_MODE=stateless":             server.WithStateLess(true),
		"WithStateful MCP_STATE_URL":                           server.WithStateful(true),
		"WithSessionIdManager MCP_STATE_URL":                   server.WithSessionIdManager(new(server.InsecureStatefulSessionIdManager)),
		"WithSessionOwner Config.Strategy":                     server.WithSessionOwner(func(*http.Request) string { return "" }),
		"WithSessionIdleTTL MCP_SESSION_IDLE_TIMEOUT":          server.WithSessionIdleTTL(time.Minute),
		"WithHTTPContextFunc HTTP.ContextFunc":                 server.WithHTTPContextFunc(keepContext),
		"WithTLSCert MCP_TLS_CERT_FILE MCP_TLS_KEY_FILE":       server.WithTLSCert("cert", "key"),
		"WithEndpointPath MCP_HTTP_ENDPOINT_PATH":              server.WithEndpointPath("/other"),
		"WithMaxRequestBodyBytes MCP_HTTP_MAX_BODY_BYTES":      server.WithMaxRequestBodyBytes(0),
		"WithAllowedHosts MCP_ALLOWED_HOSTS":                   server.WithAllowedHosts("a.test"),
		"WithDisableLocalhostProtection MCP_ALLOWED_HOSTS":     server.WithDisableLocalhostProtection(true),
		"WithStreamableHTTPCORS MCP_ALLOWED_ORIGINS":           server.WithStreamableHTTPCORS(),
		"WithStreamableHTTPServer Guard.Handler":               server.WithStreamableHTTPServer(new(http.Server)),
		"WithProtectedResourceMetadata MCP_AUTH_ADVERTISED_SC": server.WithProtectedResourceMetadata(server.ProtectedResourceMetadataConfig{}),
	} {
		log := logOf("", option)
		mcptest.Contains(t, log, strings.Fields(says)...)
		mcptest.Equal(t, strings.Count(log, "level=WARN"), 1)
	}
	stateless := logOf(mcpguard.SessionsStateless, server.WithStateLess(true), server.WithEventStore(server.NewInMemoryEventStore()))
	mcptest.Contains(t, stateless, "WithEventStore")
	mcptest.Lacks(t, stateless, "WithStateLess")
	mcptest.Equal(t, logOf(
		mcpguard.SessionsStateful,
		server.WithHeartbeatInterval(time.Minute),
		server.WithDisableStreaming(true),
		server.WithEventStore(server.NewInMemoryEventStore()),
		server.WithStreamableHTTPLogger(quiet),
		server.WithStreamableHTTPProtocolVersions(mcp.ProtocolVersion20260728),
	), "")
}

func TestSessionOwnerOptionLeaksNoSession(t *testing.T) {
	var live atomic.Int32
	hooks := new(server.Hooks)
	hooks.AddOnRegisterSession(func(context.Context, server.ClientSession) { live.Add(1) })
	hooks.AddOnUnregisterSession(func(context.Context, server.ClientSession) { live.Add(-1) })
	owner := server.WithSessionOwner(func(r *http.Request) string { return r.Header.Get("Accept") })
	config := mcpguard.Config{HTTP: mcpguard.HTTPConfig{ServerOptions: []server.StreamableHTTPOption{owner}}}
	f := start(t, false, config, server.WithHooks(hooks))
	ann := f.user("ann").Connect()
	mcptest.Equal(t, live.Load(), 1)
	ann.Send(http.MethodDelete, "").HasStatus(200)
	mcptest.Equal(t, live.Load(), 0)
}
