package mcpgo_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/transport"
)

// pipes is a listener in memory, so that real HTTP can run on synctest's clock.
// A bubble also fails its test if a goroutine is left behind.
type pipes struct {
	accepted chan net.Conn
	closed   chan struct{}
	closing  sync.Once
}

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case conn := <-p.accepted:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *pipes) Close() error {
	p.closing.Do(func() { close(p.closed) })
	return nil
}

func (*pipes) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 80} }

func (p *pipes) dial(context.Context, string, string) (net.Conn, error) {
	ours, theirs := net.Pipe()
	p.accepted <- theirs
	return ours, nil
}

// inBubble has the guard's own HTTP server serve the tool "echo" in jwt mode, and stops it after test.
func inBubble(t *testing.T, srv *server.MCPServer, test func(t *testing.T, c mcptest.Client, connect func(string) net.Conn)) {
	synctest.Test(t, func(t *testing.T) {
		listener := &pipes{accepted: make(chan net.Conn), closed: make(chan struct{})}
		config := mcpguard.Config{Mode: mcpguard.ModeJWT, JWT: auth.JWTConfig{Secret: secret}, Logger: quiet, Transport: mcpguard.TransportHTTP}
		config.HTTP.Listener = listener
		guard := mcptest.Must(mcpguard.New(t.Context(), srv, config))
		guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("echo"), Handler: func(_ context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return mcp.NewToolResultText(request.GetString("text", "")), nil
		}})
		ctx, stop := context.WithCancel(t.Context())
		stopped := make(chan error)
		// Run handles signals, which cannot enter a synctest bubble.
		go func() { stopped <- httpserver.Serve(ctx, listener, guard.Handler().(*transport.Gate), nil, quiet) }()
		connections := &http.Transport{DialContext: listener.dial}
		token := mcptest.Must(mcptest.Must(auth.NewJWT(config.JWT)).Mint(auth.Context{ClientID: "app"}, time.Hour))

		test(t, mcptest.Client{T: t, Client: mcpclient.Client{URL: "http://localhost/mcp", Token: token, HTTP: &http.Client{Transport: connections}}}, func(sent string) net.Conn {
			conn := mcptest.Must(listener.dial(ctx, "", ""))
			t.Cleanup(func() { _ = conn.Close() })
			mcptest.Must(io.WriteString(conn, sent))
			return conn
		})
		connections.CloseIdleConnections()
		stop()
		mcptest.Equal(t, errors.Join(<-stopped, guard.Close()), nil)
	})
}

func rawPost(token string, length int) string {
	return fmt.Sprintf("POST /mcp HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n", token, length)
}

func TestSlowPeersAreCutOff(t *testing.T) {
	inBubble(t, server.NewMCPServer("t", "1"), func(t *testing.T, c mcptest.Client, connect func(string) net.Conn) {
		for _, slow := range []struct {
			sent, answer string
			limit        time.Duration
		}{
			{"POST /mcp HTTP/1.1\r\n", "", 10 * time.Second},
			{rawPost(c.Token, 100) + "{", "did not arrive whole and in time", 30 * time.Second},
			// A stranger is not waited for that long.
			{rawPost("not-a-token", 100) + "{", "invalid_token", 2 * time.Second},
			{rawPost(c.Token, 1<<30), "413", 0},
		} {
			start := time.Now()
			answer := mcptest.Must(io.ReadAll(connect(slow.sent)))
			mcptest.Contains(t, string(answer), slow.answer)
			mcptest.Equal(t, time.Since(start).Truncate(time.Second), slow.limit)
		}

		body := mcptest.Must(c.Body(mcp.MethodToolsCall, object{"name": "echo", "arguments": object{"text": strings.Repeat("x", 1<<20)}}))
		deaf := connect(rawPost(c.Token, len(body)) + string(body))
		time.Sleep(31 * time.Second) // On the bubble's clock.
		mcptest.Equal(t, len(mcptest.Must(io.ReadAll(deaf))), 0)
		c.Tool("echo", object{"text": "still serving"}).OK()
	})
}

func TestFloodsOfSessionsAndStreamsLeaveNothingBehind(t *testing.T) {
	var live atomic.Int32
	hooks := new(server.Hooks)
	hooks.AddOnRegisterSession(func(context.Context, server.ClientSession) { live.Add(1) })
	hooks.AddOnUnregisterSession(func(context.Context, server.ClientSession) { live.Add(-1) })
	inBubble(t, server.NewMCPServer("t", "1", server.WithHooks(hooks)), func(t *testing.T, c mcptest.Client, _ func(string) net.Conn) {
		for i := range 600 {
			if session := c.Connect(); i%10 == 0 {
				session.Listen()
			}
		}
		synctest.Wait()
		mcptest.Equal(t, live.Load(), 256)
	})
	mcptest.Equal(t, live.Load(), 0)
}

func TestAProcessHoldsABoundedNumberOfSessions(t *testing.T) {
	var live atomic.Int32
	hooks := new(server.Hooks)
	hooks.AddOnRegisterSession(func(context.Context, server.ClientSession) { live.Add(1) })
	hooks.AddOnUnregisterSession(func(context.Context, server.ClientSession) { live.Add(-1) })
	f := start(t, false, mcpguard.Config{Strategy: auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
		subject, err := auth.BearerToken(r)
		return auth.Context{Subject: subject}, err
	})}, server.WithHooks(hooks))
	first := f.withToken("first").Connect()
	for i := range 10_050 {
		f.withToken(strconv.Itoa(i)).Connect()
	}
	mcptest.Equal(t, live.Load(), 10_000)
	first.Call(mcp.MethodPing, nil).OK()
}

func TestHugeTokensAndKeySets(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	mcptest.Contains(t, f.as(guardtest.Caller{Scopes: []string{"read", strings.Repeat("x", 16<<10)}}).Tool("read", nil).HasStatus(401).Error.Message, "16384 bytes")
	for says, keys := range map[string]string{
		"more than 1048576 bytes": `{"keys":[` + strings.Repeat(" ", 2<<20) + `]}`,
		"the limit is 100":        `{"keys":[` + strings.Repeat("{},", 100) + `{}]}`,
	} {
		host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, keys) }))
		defer host.Close()
		var config mcpguard.Config
		config.OAuth.JWKSURI = host.URL
		f := start(t, false, config)
		f.user("ann", "read").Tool("read", nil).HasStatus(503)
		mcptest.Contains(t, f.log.String(), says)
		f.ran(0)
	}
	f.ran(0)
}

func TestReadiness(t *testing.T) {
	store := newFlakyStore(t)
	var keysDown atomic.Bool
	keysDown.Store(true)
	key := mcptest.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if !keysDown.Load() {
			fmt.Fprintf(w, `{"keys":[%s]}`, mcptest.Must(jose.PublicJWK("k", key.Public())))
		}
	}))
	defer host.Close()
	f := start(t, false, mcpguard.Config{Store: store, AppKeys: true, OAuth: auth.OAuthConfig{JWKSURI: host.URL}})
	ready := func(status int) string {
		return strings.TrimSpace(string(f.at("/readyz").With("Host", "probe.test").Send(http.MethodGet, "").HasStatus(status).Body))
	}
	mcptest.Equal(t, ready(503), `{"status":"unavailable","keys":"unavailable","store":"ok"}`)
	keysDown.Store(false)
	f.Advance(time.Second)
	mcptest.Equal(t, ready(200), `{"status":"ok","keys":"ok","store":"ok"}`)
	store.down.Store(true)
	f.Advance(time.Second)
	mcptest.Equal(t, ready(503), `{"status":"unavailable","keys":"ok","store":"unavailable"}`)
	f.at("/healthz").Send(http.MethodGet, "").HasStatus(200)
}

func TestOptionalDependenciesAreNotLinked(t *testing.T) {
	linked := string(mcptest.Must(exec.Command("go", "list", "-deps", "../..").Output()))
	mcptest.Contains(t, linked, "mark3labs/mcp-go")
	mcptest.Lacks(t, linked, "opentelemetry", "modernc.org", "jackc/pgx", "go-redis", "\ntesting\n")
}
