package mcpguard

import (
	"cmp"
	"strings"

	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// backend returns the configured backend, with the defaults that follow from the mode.
func (c *Config) backend(signIn *authserver.Server, problems *settings.Problems) *backend.Backend {
	config := c.Backend
	lower(&config.Source)
	if config.UpstreamToken != nil {
		problems.Addf("Config.Backend.UpstreamToken", "is the guard's to fill in; for a source of your own, call backend.New")
	}
	switch {
	case c.Mode == ModeLocal:
		config.Source = cmp.Or(config.Source, backend.SourceLocal)
	case config.Source == backend.SourceLocal:
		problems.Addf("MCP_BACKEND_SOURCE", "local goes with MCP_AUTH_MODE=local; set that, or pick another source")
	case c.proxies():
		config.Source = cmp.Or(config.Source, backend.SourceUpstream)
		config.UpstreamToken = signIn.UpstreamToken
	case config.Source == backend.SourceUpstream:
		problems.Addf("MCP_BACKEND_SOURCE", "upstream needs the OAuth proxy; set MCP_AUTH_MODE=oauth, OAUTH_UPSTREAM_CLIENT_ID and OAUTH_UPSTREAM_CLIENT_SECRET")
	}
	if issuer := c.OAuth.Effective().Issuer; c.Mode == ModeOAuth && !strings.Contains(issuer, "{") {
		config.Exchange.Issuer = cmp.Or(config.Exchange.Issuer, issuer)
	}
	made, err := backend.New(config)
	problems.Add(err)
	return made
}
