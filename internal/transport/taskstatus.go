package transport

import (
	"context"
	"encoding/json"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/caller"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/peek"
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
	return caller.Tag(sessionID, string(text))
}

// taskOf reports whether an event tells of a task. The task is nil if the gate does not know it.
func (x *exchange) taskOf(e event) (about *task, tells bool) {
	tasks, now := x.gate.tasks, clock.Now(x.ctx)
	switch {
	case e.method == mcp.MethodNotificationTasksStatus:
		id, _ := peek.String(e.params, "taskId")
		return tasks.recall(id, now), true
	case e.method == string(mcp.MethodNotificationProgress) && x.session != nil:
		token, _ := peek.Value(e.params, "progressToken")
		about = tasks.reportingTo(progressKey(x.session.id, token))
		return about, about != nil
	case e.isResponse && x.call.Message.ID == nil:
		// An event store replays the answer that made a task.
		if id, err := peek.String(e.data, "result", "task", "taskId"); err == nil {
			return tasks.recall(id, now), true
		}
	}
	return nil, false
}

// mayHearOf is checkTask for an event. The request that carries the event may be starting another task, whose needs must not grow by it.
func (x *exchange) mayHearOf(about *task) bool {
	return x.caller != nil && about.check(context.WithValue(x.latest(), rule.LedgerKey{}, (*rule.Ledger)(nil)), true) == nil
}
