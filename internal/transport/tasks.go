package transport

import (
	"context"
	"slices"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

type plannedTaskKey struct{}

// createTask forwards a tool call that may become a task.
func (x *exchange) createTask(body []byte) *auth.Error {
	ledger := x.call.Ledger
	planned := &task{owner: identity.Owner(x.caller), tenant: identity.Tag(x.caller.Namespace, x.caller.TenantID), ledger: ledger, bytes: ledger.Bytes()}
	planned.progress = x.ownProgressKey(body)
	if refusal := x.gate.tasks.reserve(planned, clock.Now(x.ctx)); refusal != nil {
		return refusal
	}
	defer x.gate.tasks.release(planned)
	x.forward(context.WithValue(x.ctx, plannedTaskKey{}, planned), body)
	return nil
}

// boundTTL gives a task a lifetime, since mcp-go keeps one without it for ever.
func (g *Gate) boundTTL(asked *mcp.TaskParams) {
	ttl := g.DefaultTaskTTL.Milliseconds()
	if asked.TTL != nil && *asked.TTL > 0 {
		ttl = min(*asked.TTL, g.MaxTaskTTL.Milliseconds())
	}
	asked.TTL = &ttl
}

// AddTaskHooks has the gate learn of each task before it runs, and when it ends. Other servers may share hooks.
func (g *Gate) AddTaskHooks(hooks *server.TaskHooks) {
	hooks.OnTaskCreated = slices.Insert(hooks.OnTaskCreated, 0, g.taskCreated)
	hooks.OnTaskStatusChanged = slices.Insert(hooks.OnTaskStatusChanged, 0, g.announceStatus)
}

func (g *Gate) taskCreated(ctx context.Context, metrics server.TaskMetrics) {
	now := clock.Now(g.Shared)
	if !g.Server.Serves(ctx) || g.tasks.find(metrics.TaskID, now) != nil {
		return
	}
	ttl := g.MaxTaskTTL
	if state, _ := g.Server.Task(metrics.TaskID); state.TTL != nil && *state.TTL > 0 {
		ttl = time.Duration(*state.TTL) * time.Millisecond
	}
	created, _ := ctx.Value(plannedTaskKey{}).(*task)
	if created == nil || !g.owns(ctx) {
		ctx := g.Policy.Enter(ctx)
		created = &task{owner: identity.Owner(identity.Caller(ctx)), ledger: rule.NewStrictLedger(ctx), message: server.RequestProtocolInfoFromContext(ctx)}
		// A handler may have passed its client's progress token on. Hearing that then needs all that the client held.
		if outer := call.AtGate(ctx); outer != nil && outer.Session != nil && outer.Caller != nil {
			created.progress = progressKeyOf(outer.Session.SessionID(), outer.Body)
			created.listener = &task{owner: identity.Owner(outer.Caller), ledger: rule.NewStrictLedger(auth.NewContext(context.Background(), *outer.Caller))}
			created.listener.ledger.ShareTargets(created.ledger)
		}
	}
	created.sessionID = metrics.SessionID
	g.tasks.adopt(created, metrics.TaskID, now, ttl)
}

// LedgerOf returns the ledger of a task that stdio, a handler or the program started with the context's message, or nil.
func (g *Gate) LedgerOf(ctx context.Context) *rule.Ledger {
	return g.tasks.startedBy(server.RequestProtocolInfoFromContext(ctx))
}

// owns reports whether ctx belongs to the very message that this gate forwarded.
func (g *Gate) owns(ctx context.Context) bool {
	current := call.From(ctx)
	return current.Owns(ctx) && current.Request != nil && current.Shared == g.Shared
}
