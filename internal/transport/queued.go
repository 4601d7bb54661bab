package transport

import (
	"encoding/json"
	"net/http"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"
)

// mcp-go queues a session's notifications, and sends them with whichever of its
// requests is open. On a call they would start the response, and a later refusal
// could no longer set the HTTP status. So they go to the session's stream if it has
// one. Otherwise they wait for the call's answer, and return to the queue if that is a refusal.

// isQueued reports whether the event has come from the session's queue, and so is not about this request.
func (x *exchange) isQueued(e event) bool {
	if key := x.progressKeyIn(e); key != "" {
		return x.tasksIn(e) != nil && key != x.ownProgressKey(x.call.Body)
	}
	return strings.HasSuffix(e.method, "/list_changed") || e.method == mcp.MethodNotificationTasksStatus || e.method == mcp.MethodNotificationResourceUpdated
}

// passToStream reports whether the session's open stream has taken the event.
func (x *exchange) passToStream(e event) bool {
	if x.session == nil || x.request.Method == http.MethodGet {
		return false
	}
	stream := x.session.stream.Load()
	// The event goes without its ID, which belongs to the request that it came with.
	return stream != nil && stream.response.isStreaming() && stream.mayHear(e) && stream.response.push(json.RawMessage(e.data))
}

// requeue gives back the events that a refusal has kept from being sent. Call it once mcp-go is done with the request.
func (x *exchange) requeue(events []event) {
	if x.call.Session == nil {
		return
	}
	for _, e := range events {
		var notification mcp.JSONRPCNotification
		if json.Unmarshal(e.data, &notification) != nil {
			continue
		}
		select {
		case x.call.Session.NotificationChannel() <- notification:
		default: // The queue is full, and mcp-go drops what comes then too.
		}
	}
}
