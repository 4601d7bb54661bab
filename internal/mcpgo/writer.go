package mcpgo

import (
	"bytes"
	"encoding/json"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/transport"
)

const maxHeldBytes = 64 << 10

// responseWriter stands between mcp-go and the gate. It drops the events about tasks that
// the caller may not see, and it keeps a session's notifications from starting a call's response.
//
// mcp-go queues those notifications, and sends them with whichever of the session's
// requests is open. Once they had started a call's response, a later refusal could not
// set the HTTP status. So they go to the session's stream if it has one. Otherwise
// they are held until the call's first event, and return to the queue if that is a refusal.
type responseWriter struct {
	http.ResponseWriter
	adapter *Adapter
	request *transport.Request
	call    *call.Call
	// session is nil for a request without one, and query unless the request is about tasks.
	session *sessionState
	query   *taskQuery
	// streaming is set if the response is an event stream, and closed once the request is over.
	streaming, closed atomic.Bool

	// mu keeps events in order while they are screened, which may take a resolver's time.
	mu     sync.Mutex
	events rpc.EventReader
	// begun is set once an event has been passed on, and answered once the call's response has.
	begun, answered bool
	held            []rpc.Event
	heldBytes       int
}

func (w *responseWriter) CanStream() bool { return w.request.CanStream }

func (w *responseWriter) Flush() { _ = http.NewResponseController(w.ResponseWriter).Flush() }

func (w *responseWriter) WriteHeader(status int) {
	streaming := w.Header().Get("Content-Type") == "text/event-stream"
	w.ResponseWriter.WriteHeader(status)
	w.streaming.Store(streaming)
}

func (w *responseWriter) Write(p []byte) (int, error) {
	if !w.streaming.Load() && w.Header().Get("Content-Type") != "text/event-stream" {
		_, err := w.ResponseWriter.Write(w.query.withOutcome(p))
		return len(p), err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, e := range w.events.Read(p) {
		if err := w.writeEvent(e); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (w *responseWriter) writeEvent(e rpc.Event) error {
	queued := w.isQueued(e)
	if queued && w.passToStream(e) || !w.maySee(e) {
		return nil
	}
	isCall := w.request.Message.ID != nil && w.request.Message.Method != rpc.MethodListen
	if queued && isCall && (!w.begun || w.answered) && w.heldBytes < maxHeldBytes {
		w.held = append(w.held, rpc.ParseEvent(bytes.Clone(e.Text)))
		w.heldBytes += len(e.Text)
		return nil
	}
	if !w.begun && w.call.Refusal.Load() == nil {
		for _, held := range w.held {
			_, _ = w.ResponseWriter.Write(held.Text) // The next write reports a client that has gone.
		}
		w.held = nil
	}
	w.begun = true
	w.answered = w.answered || e.IsResponse
	text := e.Text
	if e.IsResult && w.query != nil {
		text = e.WithData(w.query.withOutcome(e.Data))
	}
	_, err := w.ResponseWriter.Write(text)
	return err
}

// isQueued reports whether the event has come from the session's queue, and so is not about this request.
func (w *responseWriter) isQueued(e rpc.Event) bool {
	if key := w.progressKeyIn(e); key != "" {
		return w.tasksIn(e) != nil && key != progressKeyOf(w.call)
	}
	return strings.HasSuffix(e.Method, "/list_changed") || e.Method == rpc.NotificationTaskStatus || e.Method == rpc.NotificationResourceUpdated
}

// passToStream reports whether the session's open stream has taken the event.
func (w *responseWriter) passToStream(e rpc.Event) bool {
	if w.session == nil || w.request.HTTP.Method == http.MethodGet {
		return false
	}
	stream := w.session.stream.Load()
	if stream == nil || !stream.streaming.Load() || !stream.maySee(e) {
		return false
	}
	// The event goes without its ID, which belongs to the request that it came with.
	_, err := stream.ResponseWriter.Write(rpc.FormatEvent(e.Data))
	stream.Flush()
	return err == nil && !stream.closed.Load()
}

// close returns the notifications that are still held to the session's queue.
func (w *responseWriter) close() {
	w.closed.Store(true)
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.held) == 0 {
		return
	}
	session := w.adapter.server.Session(w.call.SessionID)
	for _, e := range w.held {
		var notification mcp.JSONRPCNotification
		if session == nil || json.Unmarshal(e.Data, &notification) != nil {
			continue
		}
		select {
		case session.NotificationChannel() <- notification:
		default: // The queue is full. mcp-go drops notifications then too.
		}
	}
}
