package mcpgo

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// announceStatus queues the end of a task for its owner's other sessions. mcp-go tells only the one that started it.
func (a *Adapter) announceStatus(_ context.Context, metrics server.TaskMetrics) {
	if !metrics.Status.IsTerminal() || metrics.CompletedAt == nil {
		return
	}
	ended := a.tasks.end(metrics.TaskID, clock.Now(a.policy.Shared()))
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
	for _, state := range a.sessions.Range {
		if session := state.(*sessionState); session.owner == ended.owner && session.id != ended.sessionID {
			// It fails for a session whose client has stopped reading, and that client can poll.
			_ = a.server.SendNotificationToSpecificClient(session.id, mcp.MethodNotificationTasksStatus, params)
		}
	}
}

// progressKey names a progress token within its session. token is JSON.
func progressKey(sessionID string, token []byte) string {
	var value any
	_ = json.Unmarshal(token, &value) // Encoding it again makes all spellings of a token equal.
	text, _ := json.Marshal(value)
	return identity.Tag(sessionID, string(text))
}

// progressKeyOf returns the progressKey of a call through the gate, or "" if it has no session or no token.
func progressKeyOf(current *call.Call) string {
	token, err := rpc.ValueAt(current.Body, "params", "_meta", "progressToken")
	if err != nil || current.SessionID == "" {
		return ""
	}
	return progressKey(current.SessionID, token)
}

// progressKeyIn returns the progressKey of a progress notification, or "".
func (w *responseWriter) progressKeyIn(e rpc.Event) string {
	if e.Method != rpc.NotificationProgress || w.session == nil {
		return ""
	}
	token, _ := rpc.ValueAt(e.Params, "progressToken")
	return progressKey(w.session.id, token)
}

// tasksIn returns the tasks that an event may be about. An unknown task is nil.
func (w *responseWriter) tasksIn(e rpc.Event) []*task {
	tasks := w.adapter.tasks
	now := clock.Now(w.call)
	if e.Method == rpc.NotificationTaskStatus {
		id, _ := rpc.StringAt(e.Params, "taskId")
		return []*task{tasks.recall(id, now)}
	}
	if key := w.progressKeyIn(e); key != "" {
		return tasks.reportingTo(key)
	}
	if e.IsResponse && w.request.Message.ID == nil {
		// An event store replays the response that created a task.
		if id, err := rpc.StringAt(e.Data, "result", "task", "taskId"); err == nil {
			return []*task{tasks.recall(id, now)}
		}
	}
	return nil
}

// maySee checks the caller against each task that an event is about. The session's owner may have several tokens.
func (w *responseWriter) maySee(e rpc.Event) bool {
	tasks := w.tasksIn(e)
	if tasks == nil {
		return true
	}
	// This request may be starting another task, whose ledger must not record these checks.
	ctx := context.WithValue(w.request.Latest(), rule.LedgerKey{}, (*rule.Ledger)(nil))
	return w.call.Caller != nil && !slices.ContainsFunc(tasks, func(about *task) bool { return about.check(ctx, true) != nil })
}
