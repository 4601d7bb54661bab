package mcpguard

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/observe"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/internal/transport"
	"github.com/mcpguard-go/mcpguard/internal/updates"
	"github.com/mcpguard-go/mcpguard/state"
)

// Guard protects one mcp-go server. Its methods are safe for concurrent use.
type Guard struct {
	server     *mcpgo.Server
	extension  mcpgo.Extension
	config     Config
	store      state.Store
	scopes     rule.Settings
	registry   registry
	defaults   defaults
	sweeps     sweeps
	denied     denyList
	keys       secrets.KeyRing
	updates    updates.Hub
	authServer *authserver.Server
	gate       *transport.Gate
	// shared holds the values that every handler's context gets.
	shared context.Context
	close  func() error
	// serving is set by Run and Handler. guessedURL is the sign-in's base URL if it was made from Run's address.
	serving    atomic.Bool
	guessedURL string
	// definitions makes each Add and Remove one step for the server and the registry.
	definitions sync.Mutex
	// bindings counts those made so far.
	bindings atomic.Uint64
	// requiredOthers is set once RequireOthers has been called.
	requiredOthers atomic.Bool
	warned         *lru.Cache[string, struct{}]
	certificate    *transport.Certificate
}

// FromEnv is New with ConfigFromEnv.
func FromEnv(ctx context.Context, srv *server.MCPServer) (*Guard, error) {
	return New(ctx, srv, ConfigFromEnv())
}

// New guards srv, or reports every mistake in config at once. From now on all
// of srv's handlers need a caller, also those that are added straight to srv.
// ctx bounds the start-up only.
//
// New adds middleware and hooks to srv, keeps those that it has, and wraps its
// handlers. Call it before srv serves anything.
func New(ctx context.Context, srv *server.MCPServer, config Config) (*Guard, error) {
	if srv == nil {
		return nil, errors.New("mcpguard: the server is nil; pass the result of server.NewMCPServer")
	}
	opened, err := mcpgo.Open(srv)
	if err != nil {
		return nil, fmt.Errorf("mcpguard: %w", err)
	}
	config.setDefaults()
	g := &Guard{server: opened, config: config, store: config.Store, scopes: rule.Settings{Skip: config.InsecureSkipScopeChecks}}
	g.close = sync.OnceValue(g.release)
	g.warned, _ = lru.New[string, struct{}](maxRememberedWarnings) // The error is only for a size below one.

	problems := slices.Clone(config.unreadable)
	config.check(&problems)
	site := config.HTTP.site(&problems)
	g.defaults.configure(&config, &problems)
	g.certificate = config.certificate(&problems)
	if g.scopes.Hierarchy, err = rule.NewHierarchy(config.Hierarchy); err != nil {
		problems.Addf("Config.Hierarchy", "%w", err)
	}
	if g.keys, err = secrets.NewKeyRing(config.EncryptionKeys); err != nil {
		problems.Addf("MCP_ENCRYPTION_KEYS", "%w", err)
	}
	if g.store == nil {
		if g.store, err = state.Open(ctx, config.StateURL); err != nil {
			g.store = nil
			problems.Addf("MCP_STATE_URL", "%w", err)
		}
	}
	observer := observe.Func(config.Observer)
	if observer != nil && g.store != nil {
		g.store = observedStore{g.store, observer}
	}
	strategy := config.strategy(g.newAuthServer(site, &problems), g.store, &problems)
	outgoing := config.backend(g.authServer, &problems)
	if err := problems.Err(); err != nil {
		return nil, errors.Join(fmt.Errorf("mcpguard: invalid configuration:\n%w", err), g.close())
	}
	config.warn()

	g.shared = rule.NewContext(state.NewContext(backend.NewContext(context.Background(), outgoing), g.store), &g.scopes)
	if observer != nil {
		g.shared = observe.NewContext(g.shared, observer)
	}
	if testClock := clock.From(ctx); testClock != nil {
		g.shared = clock.NewContext(g.shared, testClock)
	}
	g.DenyTools(config.DeniedTools...)
	g.gate = transport.New(transport.Config{
		Server:              opened,
		Strategy:            strategy,
		Policy:              policy{g},
		Store:               g.store,
		Site:                site,
		Logger:              config.Logger,
		Shared:              g.shared,
		StrategyNeedsShared: clock.From(ctx) != nil || observer != nil,
		Observer:            observer,
		Unprotected:         config.unprotected(),
		LoopbackOnly:        config.unprotected() && config.Mode != ModeNone,
		QuietStepUp:         config.ScopeDenial == DenyInJSONRPC,
		AdvertisedScopes:    config.advertisedScopes(),
		EndpointTenant:      config.HTTP.EndpointTenant,
		CredentialHeaders:   config.HTTP.credentialHeaders(),
		Routes:              config.HTTP.Routes,
		Resource:            config.tokenRules().Resource,
		ScopePrefix:         config.tokenRules().ScopePrefix,
		Forwarding:          config.forwarding(),
		MaxBodyBytes:        config.HTTP.MaxBodyBytes,
		SessionIdle:         config.HTTP.SessionIdleTimeout,
		SessionsPerCaller:   config.HTTP.MaxSessionsPerCaller,
		CallerRate:          config.HTTP.RateLimitPerCaller,
		TenantRate:          config.HTTP.RateLimitPerTenant,
		Stateless:           config.HTTP.SessionMode == SessionsStateless,
		ContextFunc:         config.HTTP.ContextFunc,
		DefaultTaskTTL:      config.DefaultTaskTTL,
		MaxTaskTTL:          config.MaxTaskTTL,
		Updates:             &g.updates,
		ServerOptions:       config.HTTP.ServerOptions,
	})
	if g.authServer != nil {
		g.gate.AuthServer = g.authServer
	}
	g.installWrappers()
	g.installListFilters()
	return g, nil
}

// Store returns the guard's store. For work outside a request, put it in a
// context with state.NewContext.
func (g *Guard) Store() state.Store { return g.store }

// Close ends open streams and closes the store, unless it was Config.Store.
// Run does this itself; call it when you mount Handler.
func (g *Guard) Close() error { return g.close() }

func (g *Guard) release() error {
	if g.gate != nil {
		g.gate.Close()
	}
	if g.store == nil || g.config.Store != nil {
		return nil
	}
	return g.store.Close()
}
