// Package mcpgo is the adapter for mcp-go. It holds everything that depends on
// how mcp-go behaves: the wrappers around handlers, the inventory, sessions and tasks.
package mcpgo

import (
	"context"
	"sync"
	"time"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/policy"
)

// Options are the guard's settings that concern mcp-go.
type Options struct {
	HTTP                       []server.StreamableHTTPOption
	Stateless                  bool
	DefaultTaskTTL, MaxTaskTTL time.Duration
}

// Adapter connects one mcp-go server to a policy and a gate.
type Adapter struct {
	server    *Server
	policy    *policy.Policy
	options   Options
	extension Extension
	sweeps    sweeps

	// withSession serves the requests of sessions, and sessionless all others and those about tasks.
	withSession, sessionless *server.StreamableHTTPServer
	ids                      sessionIDs
	sessionTables            SessionTables
	// sessions maps each *transport.Session that this process serves to its *sessionState.
	sessions sync.Map
	tasks    *taskOwners
	stdio    stdioSubscriptions
}

// Attach puts every handler of srv behind p, on any transport.
func Attach(srv *Server, p *policy.Policy, options Options) *Adapter {
	a := &Adapter{server: srv, policy: p, options: options, tasks: newTaskOwners()}
	a.stdio.wake = make(chan struct{}, 1)
	p.Attach(a)
	a.newHTTPServers()
	a.extension = Extension{
		Hooks:        a.addHooks,
		TaskHooks:    a.addTaskHooks,
		Complete:     a.checkCompletion,
		RateLimitKey: a.rateLimitKey,
	}
	a.installMiddleware()
	srv.CountRegistrations()
	srv.OnListChanged(a.adoptAnnounced)
	a.Refresh()
	a.installListFilters()
	for _, option := range IgnoredOptions(options.HTTP, options.Stateless) {
		p.Logger().Warn("an option in HTTP.ServerOptions has no effect behind the guard", "option", option.Name, "instead", option.Instead)
	}
	return a
}

// Refresh brings the adapter up to date with whatever the program has done to the server.
func (a *Adapter) Refresh() {
	a.server.Extend(&a.extension)
	a.adoptAll()
}

// prepare runs before each message, since the program may have replaced a part of the server.
func (a *Adapter) prepare() {
	a.server.Extend(&a.extension)
	if !a.sweeps.active.Load() {
		a.sweeps.active.Store(true)
	}
}

// claim marks the message that mcp-go is handling in ctx as the call's own, unless the call has one.
// mcp-go makes a new RequestProtocolInfo for each message, so the pointer identifies it.
func claim(ctx context.Context, current *call.Call) {
	if dispatch := server.RequestProtocolInfoFromContext(ctx); dispatch != nil {
		current.Dispatch.CompareAndSwap(nil, dispatch)
	}
}

// owns reports whether ctx belongs to the own message of current, which may be nil, and not to one that a handler or hook sent.
func owns(ctx context.Context, current *call.Call) bool {
	if current == nil {
		return false
	}
	own, _ := current.Dispatch.Load().(*server.RequestProtocolInfo)
	return own != nil && own == server.RequestProtocolInfoFromContext(ctx)
}

// cameThroughGate reports whether ctx belongs to the very message that this guard's gate forwarded.
func (a *Adapter) cameThroughGate(ctx context.Context) bool {
	current := a.policy.Call(ctx)
	return owns(ctx, current) && current.Request != nil
}
