package mcpguard

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/observe"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/tenant"
	"github.com/mcpguard-go/mcpguard/transport"
)

// Core is the part of a guard that is the same for every MCP SDK. [Guard] and
// sdkguard.Guard embed it. Its methods are safe for concurrent use.
type Core struct {
	config      Config
	store       state.Store
	site        *httpserver.Site
	certificate *httpserver.Certificate
	authServer  *authserver.Server
	// guessedURL is the sign-in's base URL if that was derived from Run's address.
	guessedURL string

	policy  *policy.Policy
	adapter adapter
	gate    *transport.Gate
	close   func() error
}

// adapter connects a Core to one SDK's server.
type adapter interface {
	transport.Adapter
	// Refresh catches up with the program's changes to the server, before the rules are validated.
	Refresh()
	// ServeStdio serves until ctx ends or the input closes. ctx holds the caller.
	ServeStdio(ctx context.Context) error
	// NotifyStdio tells the stdio client of a changed resource, if it has subscribed.
	NotifyStdio(ctx context.Context, uri string)
}

// NewCore is for this module's adapters; programs call [New] or sdkguard.New. It
// validates config, and only then calls attach, which may change the server.
func NewCore[A adapter](ctx context.Context, config Config, attach func(*policy.Policy, *Config) A) (_ *Core, attached A, err error) {
	config.setDefaults()
	c := &Core{config: config}
	c.close = sync.OnceValue(c.release)

	problems := slices.Clone(config.unreadable)
	config.check(&problems)
	c.site = config.HTTP.site(&problems)
	c.certificate = config.certificate(&problems)
	hierarchy, err := rule.NewHierarchy(config.Hierarchy)
	if err != nil {
		problems.Addf("Config.Hierarchy", "%w", err)
	}
	keys, err := secrets.NewKeyRing(config.EncryptionKeys)
	if err != nil {
		problems.Addf("MCP_ENCRYPTION_KEYS", "%w", err)
	}
	c.openStore(ctx, &problems)
	strategy := config.strategy(c.newAuthServer(&problems), c.store, &problems)
	outgoing := config.backend(c.authServer, &problems)
	if err := problems.Err(); err != nil {
		return nil, attached, errors.Join(fmt.Errorf("mcpguard: invalid configuration:\n%w", err), c.close())
	}
	config.warn()

	c.policy = c.newPolicy(secrets.NewContext(c.sharedValues(ctx, outgoing, hierarchy), keys))
	attached = attach(c.policy, &c.config)
	c.adapter = attached
	c.gate, err = transport.New(c.gateConfig(strategy))
	if err != nil {
		return nil, attached, errors.Join(fmt.Errorf("mcpguard: %w", err), c.close())
	}
	return c, attached, nil
}

func (c *Core) openStore(ctx context.Context, problems *settings.Problems) {
	store := c.config.Store
	if store == nil {
		opened, err := state.Open(ctx, c.config.StateURL)
		if err != nil {
			problems.Addf("MCP_STATE_URL", "%w", err)
			return
		}
		store = opened
	}
	if c.config.Observer != nil {
		store = observedStore{store, observe.Func(c.config.Observer)}
	}
	c.store = store
}

// sharedValues returns the values that every request's context gets. startUp may hold a test's clock.
func (c *Core) sharedValues(startUp context.Context, outgoing *backend.Backend, hierarchy rule.Hierarchy) context.Context {
	shared := backend.NewContext(context.Background(), outgoing)
	shared = state.NewContext(shared, c.store)
	shared = rule.NewContext(shared, &rule.Settings{Skip: c.config.InsecureSkipScopeChecks, Hierarchy: hierarchy})
	if c.config.Observer != nil {
		shared = observe.NewContext(shared, observe.Func(c.config.Observer))
	}
	if testClock := clock.From(startUp); testClock != nil {
		shared = clock.NewContext(shared, testClock)
	}
	return shared
}

func (c *Core) newPolicy(shared context.Context) *policy.Policy {
	config := policy.Config{
		Shared:         shared,
		Logger:         c.config.Logger,
		DefaultScopes:  c.config.DefaultScopes,
		ReadOnlyScopes: c.config.ReadOnlyScopes,
		DeniedTools:    c.config.DeniedTools,
		ListPermitted:  c.config.Listing == ListPermitted,
		Unprotected:    c.config.unprotected(),
	}
	if audit := c.config.Audit; audit != nil {
		config.Audit = func(ctx context.Context, event policy.Event) { audit(ctx, AuditEvent(event)) }
	}
	if choose := c.config.DefaultRule; choose != nil {
		config.DefaultRule = func(described policy.Descriptor) scopes.Rule { return choose(Descriptor(described)) }
	}
	return policy.New(config)
}

func (c *Core) gateConfig(strategy auth.Strategy) transport.Config {
	config := &c.config
	gate := transport.Config{
		Adapter:  c.adapter,
		Policy:   gatePolicy{c.policy, config.AuthServer},
		Strategy: strategy,
		Store:    c.store,
		Logger:   config.Logger,
		Values:   c.policy.Shared(),

		PublicURL:         config.HTTP.PublicURL,
		EndpointPath:      config.HTTP.EndpointPath,
		EndpointTenant:    config.HTTP.EndpointTenant,
		AllowedHosts:      config.HTTP.hosts(),
		AllowedOrigins:    config.HTTP.AllowedOrigins,
		TrustedProxies:    config.HTTP.TrustedProxies,
		CredentialHeaders: config.HTTP.CredentialHeaders,
		ContextFunc:       config.HTTP.ContextFunc,
		Routes:            config.HTTP.Routes,

		Unprotected:  config.unprotected(),
		LoopbackOnly: config.unprotected() && config.Mode != ModeNone,
		Discovery: transport.Discovery{
			Realm:            config.Realm,
			Resource:         config.tokenRules().Resource,
			AdvertisedScopes: config.advertisedScopes(),
			ScopePrefix:      config.tokenRules().ScopePrefix,
			NoStepUp:         config.ScopeDenial == DenyInJSONRPC,
			ForwardFrom:      config.forwardedProvider(),
		},

		Stateless:            config.HTTP.SessionMode == SessionsStateless,
		SessionIdleTimeout:   config.HTTP.SessionIdleTimeout,
		MaxSessionsPerCaller: config.HTTP.MaxSessionsPerCaller,
		MaxBodyBytes:         config.HTTP.MaxBodyBytes,
		RateLimitPerCaller:   config.HTTP.RateLimitPerCaller,
		RateLimitPerTenant:   config.HTTP.RateLimitPerTenant,
	}
	if c.authServer != nil {
		gate.Discovery.AuthServer = c.authServer
	}
	return gate
}

// Store returns the guard's store. For work outside a request, put it in a
// context with state.NewContext.
func (c *Core) Store() state.Store { return c.store }

// ResourceUpdated tells this process's subscribers that the resource at uri has
// changed. It reaches those of the context's tenant who may still read the resource.
// It fails only without a tenant; outside a request, see tenant.NewContext.
//
// Use it in place of the SDK's own notifications, which know no tenant and are
// dropped. The server must offer subscriptions: on mcp-go with
// server.WithResourceCapabilities, and on the official SDK with a SubscribeHandler.
func (c *Core) ResourceUpdated(ctx context.Context, uri string) error {
	if err := c.gate.ResourceUpdated(ctx, uri); err != nil {
		return err
	}
	if id, _ := tenant.FromContext(ctx); id == tenant.Default && identity.Namespace(ctx) == auth.MainNamespace {
		c.adapter.NotifyStdio(ctx, uri)
	}
	return nil
}

// Close ends open streams and closes the store, unless it was Config.Store.
// Run does this itself; call it when you mount Handler.
func (c *Core) Close() error { return c.close() }

func (c *Core) release() error {
	if c.gate != nil {
		c.gate.Close()
	}
	if c.store == nil || c.config.Store != nil {
		return nil
	}
	return c.store.Close()
}
