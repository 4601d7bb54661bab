package mcpguard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
)

// Handler returns the guarded server for your own router. Route to it the
// endpoint and "/.well-known/", or simply "/". Under a prefix, put that in
// HTTP.PublicURL. The timeouts are your http.Server's to set; pass
// [Guard.EndStreams] to its RegisterOnShutdown.
//
// Handler panics if a rule cannot work, as when a Require names something that
// the server does not have, or if there is an AuthServer and no HTTP.PublicURL.
func (g *Guard) Handler() http.Handler {
	if err := g.checkDefinitions(); err != nil {
		panic(err)
	}
	if g.guessedURL != "" {
		panic("mcpguard: MCP_PUBLIC_URL: is required for sign-in in your own router, which may not be at " + g.guessedURL)
	}
	if g.serving.Swap(true) {
		return g.gate
	}
	if g.certificate != nil {
		g.config.Logger.Warn("MCP_TLS_CERT_FILE and MCP_TLS_KEY_FILE apply to Run only; with Handler, give them to your http.Server")
	}
	g.logExposure()
	return g.gate
}

// EndStreams ends every open event stream, now and from now on.
// http.Server.Shutdown would otherwise wait for them.
func (g *Guard) EndStreams() { g.gate.EndStreams() }

// Run serves the configured transport until ctx ends, the process gets SIGINT
// or SIGTERM, or stdin closes. It lets calls finish, closes the guard, and
// returns nil after an orderly stop.
func (g *Guard) Run(ctx context.Context) (err error) {
	defer func() { err = errors.Join(err, g.Close()) }()
	if err := g.checkDefinitions(); err != nil {
		return err
	}
	g.serving.Store(true)
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	if g.config.Transport == TransportStdio {
		return g.serveStdio(ctx)
	}
	return g.serveHTTP(ctx)
}

func (g *Guard) serveHTTP(ctx context.Context) (err error) {
	listener := g.config.HTTP.Listener
	if listener == nil {
		if listener, err = new(net.ListenConfig).Listen(ctx, "tcp", g.config.HTTP.address()); err != nil {
			return fmt.Errorf("mcpguard: %w; set MCP_HTTP_HOST or MCP_HTTP_PORT", err)
		}
	}
	base := g.gate.Site.PublicURL()
	if base == "" {
		base = g.config.HTTP.scheme() + "://" + listener.Addr().String()
	}
	g.logExposure()
	g.config.Logger.Info("serving MCP over HTTP", "url", base+g.gate.Site.Endpoint.String(), "listen", listener.Addr().String(), "authenticated", !g.gate.Unprotected)
	return g.gate.Serve(ctx, listener, g.certificate)
}

// serveStdio trusts its caller in every mode: whoever starts the process has its environment too.
func (g *Guard) serveStdio(ctx context.Context) error {
	g.config.Logger.Info("serving MCP over stdio; set MCP_TRANSPORT_TYPE=http for HTTP")
	g.serveUpdatesOnStdio(ctx)
	stdio := server.NewStdioServer(g.server.MCPServer)
	stdio.SetErrorLogger(slog.NewLogLogger(g.config.Logger.Handler(), slog.LevelError))
	err := stdio.Listen(auth.NewContext(g.newCall(ctx), identity.Local()), os.Stdin, os.Stdout)
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}
