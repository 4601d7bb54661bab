package guardtest

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path"
	"sync"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/client/transport"
	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
)

// Server is a guarded server on loopback.
type Server struct {
	// Guard is for adding definitions. It is nil if Serve made the server.
	Guard *mcpguard.Guard
	// Issuer mints the tokens that the server accepts.
	Issuer *Issuer
	// URL is the MCP endpoint's.
	URL string

	tb      testing.TB
	clock   *clock.Clock
	guard   guard
	handler func() http.Handler
}

// guard is the part of mcpguard.Core that a Server uses.
type guard interface {
	Handler() http.Handler
	Definitions() []mcpguard.Definition
	EndStreams()
	Close() error
}

// NewServer guards srv and serves it until the test ends. Unless config names
// another way to authenticate, the server accepts the tokens of its Issuer. It logs to the test.
func NewServer(tb testing.TB, srv *server.MCPServer, config mcpguard.Config) *Server {
	tb.Helper()
	s, guard := Serve(tb, mcpguard.New, srv, config)
	s.Guard = guard
	return s
}

// Serve is NewServer for a server of any SDK, given its guard's constructor. It also returns the guard:
//
//	server, guard := guardtest.Serve(t, sdkguard.New, srv, mcpguard.Config{})
func Serve[S any, G guard](tb testing.TB, newGuard func(context.Context, S, mcpguard.Config) (G, error), srv S, config mcpguard.Config) (*Server, G) {
	tb.Helper()
	s := &Server{tb: tb, Issuer: NewIssuer(tb), clock: new(clock.Clock)}
	s.Issuer.clock = s.clock
	// The handler is made on first use, when the test has added its definitions.
	s.handler = sync.OnceValue(func() http.Handler { return s.guard.Handler() })
	listener := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.handler().ServeHTTP(w, r)
	}))
	tb.Cleanup(listener.Close)
	base := "http://" + listener.Listener.Addr().String()
	s.complete(&config, base)

	guard, err := newGuard(clock.NewContext(tb.Context(), s.clock), srv, config)
	if err != nil {
		tb.Fatalf("guardtest: %v", err)
	}
	tb.Cleanup(func() {
		guard.EndStreams()
		listener.Close()
		if err := guard.Close(); err != nil {
			tb.Errorf("guardtest: %v", err)
		}
	})
	s.guard = guard
	s.URL = base + path.Clean("/"+config.HTTP.EndpointPath)
	listener.Start()
	return s, guard
}

func (s *Server) complete(config *mcpguard.Config, base string) {
	if (config.AuthServer != nil || config.Upstream.ClientID != "") && config.HTTP.PublicURL == "" {
		config.HTTP.PublicURL = base
	}
	if config.Mode == "" && config.Strategy == nil && config.AuthServer == nil {
		config.Mode = mcpguard.ModeOAuth
		config.OAuth.Issuer = s.Issuer.URL
		config.OAuth.Audiences = s.Issuer.Config().Audiences
	}
	if config.HTTP.EndpointPath == "" {
		config.HTTP.EndpointPath = "/mcp"
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.NewTextHandler(s.tb.Output(), &slog.HandlerOptions{Level: config.LogLevel}))
	}
}

// start fails the test, and not the whole binary, on a mistake in the definitions.
func (s *Server) start() {
	s.tb.Helper()
	defer func() {
		if mistake := recover(); mistake != nil {
			s.tb.Fatalf("guardtest: %v", mistake)
		}
	}()
	s.handler()
}

// Advance moves time forward for the server and its Issuer. State follows too, unless it is in a store of your own.
func (s *Server) Advance(d time.Duration) { s.clock.Advance(d) }

// Client returns an initialized mcp-go client that calls as caller, and closes when the test ends.
func (s *Server) Client(caller Caller, options ...client.ClientOption) *client.Client {
	s.tb.Helper()
	s.start()
	headers := map[string]string{}
	if token := s.token(caller); token != "" {
		headers["Authorization"] = "Bearer " + token
	}
	connection, err := transport.NewStreamableHTTP(s.URL, transport.WithHTTPHeaders(headers))
	if err != nil {
		s.tb.Fatalf("guardtest: %v", err)
	}
	c := client.NewClient(connection, options...)
	s.tb.Cleanup(func() { _ = c.Close() })
	err = c.Start(context.WithoutCancel(s.tb.Context()))
	if err == nil {
		_, err = c.Initialize(s.tb.Context(), mcp.InitializeRequest{
			Params: mcp.InitializeParams{ClientInfo: mcp.Implementation{Name: "guardtest", Version: "1"}},
		})
	}
	if err != nil {
		s.tb.Fatalf("guardtest: connect: %v", err)
	}
	return c
}

// CallTool makes one call as caller. A refusal comes back as an *auth.Error,
// which an MCP client would have turned into text.
func (s *Server) CallTool(caller Caller, tool string, arguments map[string]any) (*mcp.CallToolResult, error) {
	s.tb.Helper()
	answer, err := s.send(s.token(caller), mcp.MethodToolsCall, mcpclient.Object{"name": tool, "arguments": arguments})
	if err != nil {
		return nil, err
	}
	return mcp.ParseCallToolResult(&answer.Result)
}

func (s *Server) token(caller Caller) string {
	if caller.Anonymous || caller.Credential != "" {
		return caller.Credential
	}
	return s.Issuer.Token(caller)
}

func (s *Server) send(token string, method mcp.MCPMethod, params mcpclient.Object) (*mcpclient.Answer, error) {
	s.start()
	answer, err := mcpclient.Client{URL: s.URL, Token: token}.Call(s.tb.Context(), method, params)
	switch {
	case err != nil:
		return nil, err
	case answer.Error == nil && answer.Result == nil:
		return nil, fmt.Errorf("HTTP %d: %s", answer.Status, answer.Body)
	}
	return answer, answer.Err()
}
