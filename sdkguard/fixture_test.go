package sdkguard_test

import (
	"context"
	"log/slog"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/sdkguard"
)

// The promises that hold on both SDKs are tested in tests/promises. These tests cover what is particular to this one.

// fixture is a guarded SDK server that counts how often its handlers run.
type fixture struct {
	*guardtest.Server
	t     *testing.T
	srv   *mcp.Server
	guard *sdkguard.Guard
	log   mcptest.Log
	runs  atomic.Int32
}

func newServer(options *mcp.ServerOptions) *mcp.Server {
	return mcp.NewServer(&mcp.Implementation{Name: "test", Version: "1"}, options)
}

// start guards srv, and adds the tool "whoami", which needs the scope "read".
func start(t *testing.T, srv *mcp.Server, config mcpguard.Config) *fixture {
	f := &fixture{t: t, srv: srv}
	config.Logger = slog.New(slog.NewTextHandler(&f.log, nil))
	f.Server, f.guard = guardtest.Serve(t, sdkguard.New, srv, config)
	sdkguard.AddTool(f.guard, sdkguard.Tool{Tool: &mcp.Tool{Name: "whoami"}, Scopes: scopes.All("read")}, f.whoami)
	return f
}

func (f *fixture) whoami(ctx context.Context, _ *mcp.CallToolRequest, _ any) (*mcp.CallToolResult, any, error) {
	f.runs.Add(1)
	who, _ := auth.FromContext(ctx)
	return text(who.Subject), nil, nil
}

func text(content string) *mcp.CallToolResult {
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: content}}}
}

// assertRuns fails unless handlers have run that often since the last call.
func (f *fixture) assertRuns(want int32) {
	f.t.Helper()
	mcptest.Equal(f.t, f.runs.Swap(0), want)
}

func (f *fixture) anonymous() mcptest.Client {
	return mcptest.Client{T: f.t, Client: mcpclient.Client{URL: f.URL}}
}

// ann returns a client for protocol version 2025-11-25 whose token has held.
func (f *fixture) ann(held ...string) mcptest.Client {
	c := f.anonymous()
	c.Token = f.Issuer.Token(guardtest.Caller{Subject: "ann", Tenant: "acme", Scopes: held})
	return c
}

// inMemory connects a client to the server in process, with ctx as the session's context.
func (f *fixture) inMemory(ctx context.Context) (*mcp.ClientSession, error) {
	clientSide, serverSide := mcp.NewInMemoryTransports()
	session := mcptest.Must(f.srv.Connect(ctx, serverSide, nil))
	f.t.Cleanup(func() { _ = session.Close() })
	return mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(f.t.Context(), clientSide, nil)
}

type bearer string

func (b bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+string(b))
	return http.DefaultTransport.RoundTrip(r)
}
