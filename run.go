package mcpguard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/identity"
)

// Handler returns the guarded server for your own router. Mount it at the
// endpoint and "/.well-known/", or simply at "/". If you mount it under a prefix, put
// that in HTTP.PublicURL. Set the timeouts on your http.Server, and pass
// [Core.EndStreams] to its RegisterOnShutdown.
//
// Handler panics if a rule cannot work, as when a Require names something that
// the server does not have, or if there is an AuthServer and no HTTP.PublicURL.
func (c *Core) Handler() http.Handler {
	if err := c.validateRules(); err != nil {
		panic(err)
	}
	if c.guessedURL != "" {
		panic("mcpguard: MCP_PUBLIC_URL: is required for sign-in in your own router, which may not be at " + c.guessedURL)
	}
	if !c.policy.StartServing() {
		return c.gate
	}
	if c.certificate != nil {
		c.config.Logger.Warn("MCP_TLS_CERT_FILE and MCP_TLS_KEY_FILE apply to Run only; with Handler, give them to your http.Server")
	}
	c.logExposure()
	return c.gate
}

// EndStreams ends every open event stream, now and from now on.
// http.Server.Shutdown would otherwise wait for them.
func (c *Core) EndStreams() { c.gate.EndStreams() }

// Run serves the configured transport until ctx ends, the process gets SIGINT
// or SIGTERM, or stdin closes. It lets calls finish, closes the guard, and
// returns nil after an orderly stop.
func (c *Core) Run(ctx context.Context) (err error) {
	defer func() { err = errors.Join(err, c.Close()) }()
	if err := c.validateRules(); err != nil {
		return err
	}
	c.policy.StartServing()
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	if c.config.Transport == TransportStdio {
		return c.serveStdio(ctx)
	}
	return c.serveHTTP(ctx)
}

func (c *Core) validateRules() error {
	c.adapter.Refresh()
	return c.policy.Validate()
}

func (c *Core) serveHTTP(ctx context.Context) error {
	listener := c.config.HTTP.Listener
	if listener == nil {
		opened, err := new(net.ListenConfig).Listen(ctx, "tcp", c.config.HTTP.address())
		if err != nil {
			return fmt.Errorf("mcpguard: %w; set MCP_HTTP_HOST or MCP_HTTP_PORT", err)
		}
		listener = opened
	}
	address := listener.Addr().String()
	base := cmp.Or(c.site.PublicURL(), c.config.HTTP.scheme()+"://"+address)
	c.logExposure()
	c.config.Logger.Info("serving MCP over HTTP", "url", base+c.site.Endpoint.String(), "listen", address, "authenticated", !c.config.unprotected())
	return httpserver.Serve(c.policy.NewCall(ctx), listener, c.gate, c.certificate, c.config.Logger)
}

// serveStdio trusts its caller in every mode, since whoever starts the process has its environment too.
func (c *Core) serveStdio(ctx context.Context) error {
	c.config.Logger.Info("serving MCP over stdio; set MCP_TRANSPORT_TYPE=http for HTTP")
	err := c.adapter.ServeStdio(auth.NewContext(c.policy.NewCall(ctx), identity.Local()))
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// logExposure says what is open to whom when HTTP serving begins.
func (c *Core) logExposure() {
	switch {
	case !c.config.unprotected():
		c.policy.LogUnruled()
	case c.config.Mode == "":
		c.config.Logger.Warn("MCP_AUTH_MODE is unset: no token is asked for and no rule is enforced, for callers on this machine")
	}
}
