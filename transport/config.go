package transport

import (
	"context"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/state"
)

// Config configures a Gate. A field without a comment means the same as the
// one of that name in mcpguard.Config or mcpguard.HTTPConfig, but has no default.
type Config struct {
	// These are required.
	Adapter  Adapter
	Policy   Policy
	Strategy auth.Strategy
	Store    state.Store
	Logger   *slog.Logger
	// Values, if set, holds values for the context of every request.
	Values context.Context

	PublicURL         string
	EndpointPath      string
	EndpointTenant    func(ctx context.Context, wildcards map[string]string) (tenantID string, err error)
	AllowedHosts      []string
	AllowedOrigins    []string
	TrustedProxies    []string
	CredentialHeaders []string
	ContextFunc       func(ctx context.Context, r *http.Request) context.Context
	Routes            http.Handler

	// Unprotected says that Strategy asks for no credential, so that no metadata is served.
	Unprotected bool
	// LoopbackOnly refuses requests that arrive at any other address.
	LoopbackOnly bool
	// Discovery says what clients are told about signing in.
	Discovery Discovery

	// Stateless gives no client a session.
	Stateless            bool
	SessionIdleTimeout   time.Duration
	MaxSessionsPerCaller int
	MaxBodyBytes         int64
	RateLimitPerCaller   int
	RateLimitPerTenant   int
}

// Discovery configures the challenges and the metadata.
type Discovery struct {
	// Realm is the challenge's realm, or empty for none.
	Realm string
	// Resource, if set, replaces the endpoint's URL in the resource metadata.
	Resource string
	// AdvertisedScopes is what clients are told to ask for. Nil means the declared scopes.
	AdvertisedScopes []string
	// ScopePrefix goes before each declared scope that clients are told to ask for.
	ScopePrefix string
	// NoStepUp answers a missing scope at the endpoint with HTTP 200 and no challenge.
	NoStepUp bool
	// AuthServer, if set, serves the paths of package authserver.
	AuthServer http.Handler
	// ForwardFrom, if set, is the provider whose metadata is served as this server's own.
	ForwardFrom *auth.OAuthConfig
}

func (c *Config) check(problems *settings.Problems) {
	if c.Adapter == nil || c.Policy == nil || c.Strategy == nil || c.Store == nil || c.Logger == nil {
		problems.Addf("transport.Config", "Adapter, Policy, Strategy, Store and Logger are required")
	}
	if c.MaxBodyBytes < 1 || c.MaxSessionsPerCaller < 1 || c.SessionIdleTimeout < time.Second {
		problems.Addf("transport.Config", "MaxBodyBytes and MaxSessionsPerCaller must be positive, and SessionIdleTimeout 1s or more")
	}
	if c.RateLimitPerCaller < 0 || c.RateLimitPerTenant < 0 {
		problems.Addf("transport.Config", "a rate limit must not be negative")
	}
	if strings.Contains(c.EndpointPath, "{") != (c.EndpointTenant != nil) {
		problems.Addf("transport.Config", "wildcards in EndpointPath go with EndpointTenant; set both or neither")
	}
}
