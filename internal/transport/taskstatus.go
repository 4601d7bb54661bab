package transport

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// announceStatus queues the end of a task for its owner's other sessions. mcp-go tells only the one that started it.
func (g *Gate) announceStatus(_ context.Context, metrics server.TaskMetrics) {
	if !metrics.Status.IsTerminal() || metrics.CompletedAt == nil {
		return
	}
	ended := g.tasks.end(metrics.TaskID, clock.Now(g.Shared))
	if ended == nil || ended.message != nil {
		return
	}
	params := map[string]any{
		"taskId":        metrics.TaskID,
		"status":        metrics.Status,
		"createdAt":     metrics.CreatedAt.UTC().Format(time.RFC3339),
		"lastUpdatedAt": metrics.CompletedAt.UTC().Format(time.RFC3339),
		"ttl":           ended.ttl.Milliseconds(),
	}
	if metrics.StatusMessage != "" {
		params["statusMessage"] = metrics.StatusMessage
	}
	for _, id := range g.sessions.ownedBy(ended.owner) {
		if id != ended.sessionID {
			// It fails for a session whose client has stopped reading, and that client can poll.
			_ = g.Server.SendNotificationToSpecificClient(id, mcp.MethodNotificationTasksStatus, params)
		}
	}
}

// progressKey names a progress token within its session. token is JSON.
func progressKey(sessionID string, token []byte) string {
	var value any
	_ = json.Unmarshal(token, &value) // Then every way of writing it gives the same text.
	text, _ := json.Marshal(value)
	return identity.Tag(sessionID, string(text))
}

// ownProgressKey returns the progressKey of the request whose body this is, or "".
func (x *exchange) ownProgressKey(body []byte) string {
	if x.session == nil {
		return ""
	}
	return progressKeyOf(x.session.id, body)
}

func progressKeyOf(sessionID string, body []byte) string {
	token, err := rpc.ValueAt(body, "params", "_meta", "progressToken")
	if err != nil {
		return ""
	}
	return progressKey(sessionID, token)
}

// progressKeyIn returns the progressKey of a progress notification, or "".
func (x *exchange) progressKeyIn(e event) string {
	if e.method != string(mcp.MethodNotificationProgress) || x.session == nil {
		return ""
	}
	token, _ := rpc.ValueAt(e.params, "progressToken")
	return progressKey(x.session.id, token)
}

// tasksIn returns the tasks that an event may tell of. One that the gate does not know is nil.
func (x *exchange) tasksIn(e event) []*task {
	tasks, now := x.gate.tasks, clock.Now(x.ctx)
	if e.method == mcp.MethodNotificationTasksStatus {
		id, _ := rpc.StringAt(e.params, "taskId")
		return []*task{tasks.recall(id, now)}
	}
	if key := x.progressKeyIn(e); key != "" {
		return tasks.reportingTo(key)
	}
	if e.isResponse && x.call.Message.ID == nil {
		// An event store replays the answer that made a task.
		if id, err := rpc.StringAt(e.data, "result", "task", "taskId"); err == nil {
			return []*task{tasks.recall(id, now)}
		}
	}
	return nil
}

// mayHearOf is checkTask for an event. The request that carries the event may be starting another task, whose needs must not grow by it.
func (x *exchange) mayHearOf(tasks []*task) bool {
	ctx := context.WithValue(x.latest(), rule.LedgerKey{}, (*rule.Ledger)(nil))
	return x.caller != nil && !slices.ContainsFunc(tasks, func(about *task) bool { return about.check(ctx, true) != nil })
}
