// Package policy holds a guard's rules, makes the one decision on them, and
// reports it to the audit log. It knows no MCP SDK; an adapter shows it the
// server through the Server interface.
//
// Each call is decided twice. The gate asks Admit while it can still choose the
// HTTP status. A Binding then makes the last check, on what the handler really gets.
package policy

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/observe"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/scopes"
)

const maxRememberedWarnings = 1024

// Config is what a Policy needs. All of it has been validated.
type Config struct {
	// Shared holds the values that every handler's context gets, among them the scope settings and the keys.
	Shared context.Context
	Logger *slog.Logger
	// Audit may be nil.
	Audit func(context.Context, Event)

	DefaultScopes, ReadOnlyScopes []string
	DefaultRule                   func(Descriptor) scopes.Rule
	DeniedTools                   []string
	// ListPermitted hides from lists what the caller could not use.
	ListPermitted bool
	// Unprotected is set when no credential is asked for.
	Unprotected bool
}

// Policy is one guard's rules. Its methods are safe for concurrent use.
type Policy struct {
	config   Config
	server   Server
	scopes   *rule.Settings
	observer observe.Func
	keys     secrets.KeyRing

	registry registry
	defaults defaults
	// denied holds the names of the tools that nobody may call.
	denied sync.Map
	// routes maps a plain HTTP route's name to its *Binding.
	routes sync.Map

	// editing makes each Add and Remove one step for the server and the registry.
	editing sync.Mutex
	// bindings counts the bindings made so far, and generation the changes to the server.
	bindings, generation atomic.Uint64
	// serving is set by StartServing, and requiredOthers by RequireOthers.
	serving, requiredOthers atomic.Bool
	warned                  *lru.Cache[string, struct{}]
}

// New returns a policy, which needs Attach before any other use.
func New(config Config) *Policy {
	p := &Policy{config: config, scopes: rule.SettingsFrom(config.Shared), observer: observe.From(config.Shared)}
	p.keys = secrets.KeysFrom(config.Shared)
	p.warned, _ = lru.New[string, struct{}](maxRememberedWarnings) // The error is only for a size below one.
	p.defaults.configure(&config)
	p.DenyTools(config.DeniedTools...)
	return p
}

// Attach gives the policy its server.
func (p *Policy) Attach(server Server) { p.server = server }

// Shared returns the values that every handler's context gets.
func (p *Policy) Shared() context.Context { return p.config.Shared }

// Unprotected reports whether no credential is asked for.
func (p *Policy) Unprotected() bool { return p.config.Unprotected }

// Logger returns the guard's logger.
func (p *Policy) Logger() *slog.Logger { return p.config.Logger }

// NewCall begins a call that did not pass the gate.
func (p *Policy) NewCall(ctx context.Context) *call.Call {
	return &call.Call{Context: ctx, Shared: p.config.Shared}
}

// Call returns the call that ctx belongs to, or nil if there is none or it is another guard's.
func (p *Policy) Call(ctx context.Context) *call.Call {
	if current := call.From(ctx); current != nil && current.Shared == p.config.Shared {
		return current
	}
	return nil
}

// WithLocalCaller gives a call from this machine the local caller, if no credential is asked for.
func (p *Policy) WithLocalCaller(ctx context.Context) context.Context {
	if p.config.Unprotected && identity.Caller(ctx) == nil && !p.server.BypassesGate(ctx) {
		return auth.NewContext(ctx, identity.Local())
	}
	return ctx
}

// Enter adds the guard's values and any local caller to a context that may not have passed the gate.
func (p *Policy) Enter(ctx context.Context) context.Context { return p.WithLocalCaller(p.NewCall(ctx)) }

// WarnOnce logs a warning, unless one with that key is among the recent ones.
func (p *Policy) WarnOnce(key, message string, attributes ...any) {
	if repeated, _ := p.warned.ContainsOrAdd(clip(key), struct{}{}); !repeated {
		p.config.Logger.Warn(message, attributes...)
	}
}
