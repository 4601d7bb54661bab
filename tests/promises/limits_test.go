package promises_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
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
func inBubble(t *testing.T, srv sdkServer, test func(t *testing.T, c mcptest.Client, connect func(string) net.Conn)) {
	synctest.Test(t, func(t *testing.T) {
		listener := &pipes{accepted: make(chan net.Conn), closed: make(chan struct{})}
		config := mcpguard.Config{Mode: mcpguard.ModeJWT, JWT: auth.JWTConfig{Secret: secret}, Logger: quiet, Transport: mcpguard.TransportHTTP}
		config.HTTP.Listener = listener
		guard := mcptest.Must(srv.guard(t.Context(), config))
		srv.add(item{Tool: "echo", Handler: func(_ context.Context, r request) (string, error) {
			return r.argument("text"), nil
		}})
		ctx, stop := context.WithCancel(t.Context())
		stopped := make(chan error)
		// Run handles signals, which cannot enter a synctest bubble.
		go func() { stopped <- httpserver.Serve(ctx, listener, guard.Handler().(*transport.Gate), nil, quiet) }()
		connections := &http.Transport{DialContext: listener.dial}
		token := mcptest.Must(mcptest.Must(auth.NewJWT(config.JWT)).Mint(auth.Context{ClientID: "app"}, time.Hour))

		c := mcpclient.Client{URL: "http://localhost/mcp", Token: token, HTTP: &http.Client{Transport: connections}}
		test(t, mcptest.Client{T: t, Client: c}, func(sent string) net.Conn {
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
	const head = "POST /mcp HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
	return fmt.Sprintf(head+"Authorization: Bearer %s\r\nContent-Length: %d\r\n\r\n", token, length)
}

func TestSlowPeersAreCutOff(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		inBubble(t, s.newServer(options{}, nil), func(t *testing.T, c mcptest.Client, connect func(string) net.Conn) {
			for _, slow := range []struct {
				sent, answer string
				limit        time.Duration
			}{
				{"POST /mcp HTTP/1.1\r\n", "", 10 * time.Second},
				{rawPost(c.Token, 100) + "{", "did not arrive whole and in time", 30 * time.Second},
				// The server waits less long for a caller with a bad token.
				{rawPost("not-a-token", 100) + "{", "invalid_token", 2 * time.Second},
				{rawPost(c.Token, 1<<30), "413", 0},
			} {
				start := time.Now()
				answer := mcptest.Must(io.ReadAll(connect(slow.sent)))
				mcptest.Contains(t, string(answer), slow.answer)
				mcptest.Equal(t, time.Since(start).Truncate(time.Second), slow.limit)
			}

			body := mcptest.Must(c.Body("tools/call", object{"name": "echo", "arguments": object{"text": strings.Repeat("x", 1<<20)}}))
			notReading := connect(rawPost(c.Token, len(body)) + string(body))
			time.Sleep(31 * time.Second) // The clock of the synctest bubble is fake, so this takes no time.
			mcptest.Equal(t, len(mcptest.Must(io.ReadAll(notReading))), 0)
			c.Tool("echo", object{"text": "still serving"}).OK()
		})
	})
}

func TestFloodsOfSessionsAndStreamsLeaveNothingBehind(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		srv := s.newServer(options{}, nil)
		inBubble(t, srv, func(t *testing.T, c mcptest.Client, _ func(string) net.Conn) {
			for i := range 600 {
				if session := c.Connect(); i%10 == 0 {
					session.Listen()
				}
			}
			synctest.Wait()
			mcptest.Equal(t, srv.openSessions(), 256)
		})
		mcptest.Equal(t, srv.openSessions(), 0)
	})
}

func TestAProcessHoldsABoundedNumberOfSessions(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{Strategy: auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
			subject, err := auth.BearerToken(r)
			return auth.Context{Subject: subject}, err
		})})
		first := f.withToken("first").Connect()
		for i := range 10_050 {
			f.withToken(strconv.Itoa(i)).Connect()
		}
		f.expectSessions(10_000)
		first.Call("ping", nil).OK()
	})
}

func TestHugeTokensAndKeySets(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		message := f.as(guardtest.Caller{Scopes: []string{"read", strings.Repeat("x", 16<<10)}}).Tool("read", nil).HasStatus(401).Error.Message
		mcptest.Contains(t, message, "16384 bytes")
		for says, keys := range map[string]string{
			"more than 1048576 bytes": `{"keys":[` + strings.Repeat(" ", 2<<20) + `]}`,
			"the limit is 100":        `{"keys":[` + strings.Repeat("{},", 100) + `{}]}`,
		} {
			host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, keys) }))
			defer host.Close()
			var config mcpguard.Config
			config.OAuth.JWKSURI = host.URL
			f := s.start(t, config)
			f.user("ann", "read").Tool("read", nil).HasStatus(503)
			mcptest.Contains(t, f.log.String(), says)
			f.ran(0)
		}
		f.ran(0)
	})
}

func TestRateLimits(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, configFrom(t, "MCP_RATE_LIMIT_PER_CALLER=2", "MCP_RATE_LIMIT_PER_TENANT=3"))
		ann := f.user("ann", "read")
		bob := f.user("bob", "read")
		ann.Tool("read", nil).OK()
		ann.Tool("read", nil).OK()
		limited := ann.Tool("read", nil).Refused(429, 429, auth.ReasonRateLimited)
		mcptest.Equal(t, mcptest.Must(strconv.Atoi(limited.Header.Get("Retry-After"))) > 20, true)
		mcptest.Contains(t, limited.Error.Message+string(limited.ID), "a caller may make 2 a minute1")
		bob.Tool("read", nil).OK()
		for range 3 {
			mcptest.Contains(t, bob.Tool("read", nil).HasStatus(429).Error.Message, "a tenant may make 3")
		}
		f.ran(3)
		f.as(guardtest.Caller{Tenant: "other", Scopes: []string{"read"}}).Tool("read", nil).OK()
		f.Advance(20 * time.Second)
		bob.Tool("read", nil).OK()

		f.addTool("open", scopes.Public())
		f.withToken("").Tool("open", nil).OK()
		f.withToken("").Tool("open", nil).OK()
		f.withToken("").Tool("open", nil).HasStatus(429)
		f.ran(4)
	})
}
