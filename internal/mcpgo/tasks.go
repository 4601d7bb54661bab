package mcpgo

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

// planTask describes the task that a client's call may become.
func planTask(current *call.Call) *task {
	who := current.Caller
	return &task{
		owner:    identity.Owner(who),
		tenant:   identity.Tag(who.Namespace, who.TenantID),
		ledger:   current.Ledger,
		bytes:    current.Ledger.Bytes(),
		progress: progressKeyOf(current),
	}
}

func (a *Adapter) beforeTaskRequest(ctx context.Context, _ any, _ mcp.MCPMethod, request any) {
	if !a.server.Serves(ctx) {
		return
	}
	if query := taskQueryOf(ctx); query != nil {
		query.dispatched.Store(true)
	}
	if toolCall, ok := request.(*mcp.CallToolRequest); ok && toolCall.Params.Task != nil {
		a.boundTTL(toolCall.Params.Task)
	}
}

// boundTTL gives a task a lifetime, since mcp-go keeps one without it for ever.
func (a *Adapter) boundTTL(asked *mcp.TaskParams) {
	ttl := a.options.DefaultTaskTTL.Milliseconds()
	if asked.TTL != nil && *asked.TTL > 0 {
		ttl = min(*asked.TTL, a.options.MaxTaskTTL.Milliseconds())
	}
	asked.TTL = &ttl
}

// addTaskHooks has the adapter learn of each task before it runs, and when it ends. Other servers may share hooks.
func (a *Adapter) addTaskHooks(hooks *server.TaskHooks) {
	hooks.OnTaskCreated = slices.Insert(hooks.OnTaskCreated, 0, a.taskCreated)
	hooks.OnTaskStatusChanged = slices.Insert(hooks.OnTaskStatusChanged, 0, a.announceStatus)
}

func (a *Adapter) taskCreated(ctx context.Context, metrics server.TaskMetrics) {
	now := clock.Now(a.policy.Shared())
	if !a.server.Serves(ctx) || a.tasks.find(metrics.TaskID, now) != nil {
		return
	}
	ttl := a.options.MaxTaskTTL
	if state, _ := a.server.Task(metrics.TaskID); state.TTL != nil && *state.TTL > 0 {
		ttl = time.Duration(*state.TTL) * time.Millisecond
	}
	created, _ := ctx.Value(plannedTaskKey{}).(*task)
	if created == nil || !a.cameThroughGate(ctx) {
		ctx := a.policy.Enter(ctx)
		created = &task{owner: identity.Owner(identity.Caller(ctx)), ledger: rule.NewStrictLedger(ctx), message: server.RequestProtocolInfoFromContext(ctx)}
		// A handler may have passed its client's progress token on. Receiving that progress then needs every scope that the client held.
		if outer := call.AtGate(ctx); outer != nil && outer.SessionID != "" && outer.Caller != nil {
			created.progress = progressKeyOf(outer)
			client := auth.NewContext(context.Background(), *outer.Caller)
			created.listener = &task{owner: identity.Owner(outer.Caller), ledger: rule.NewStrictLedger(client)}
			created.listener.ledger.ShareTargets(created.ledger)
		}
	}
	created.sessionID = metrics.SessionID
	a.tasks.adopt(created, metrics.TaskID, now, ttl)
}
