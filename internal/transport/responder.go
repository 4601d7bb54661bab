package transport

import (
	"bytes"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

const (
	// How long a client may take to accept one write.
	writeTimeout = 30 * time.Second
	endTimeout   = 2 * time.Second
	// A smaller answer fits in net/http's buffer and cannot block.
	unblockingBytes = 2 << 10
	maxHeldBytes    = 64 << 10
	maxEchoedID     = 1 << 10
	retryAfter      = "1"
)

// responder is what mcp-go writes to. Until the response begins, it can put a
// handler's refusal, with its status and challenge, in the place of mcp-go's answer.
type responder struct {
	exchange *exchange
	w        http.ResponseWriter

	// reading keeps events in order while they are screened, which may take a resolver's time.
	reading sync.Mutex
	events  eventReader

	mu        sync.Mutex
	begun     bool
	streaming bool
	// answered is set once the request's response has been written.
	answered bool
	// While holding is set, queued notifications wait in held, so that a later refusal can still set the HTTP status.
	holding   bool
	held      []event
	heldBytes int
	// opened, if set, is closed when a stream has sent its headers and any acknowledgement.
	opened chan struct{}
	// done means that whatever else is written goes nowhere.
	done bool
}

func (r *responder) Header() http.Header { return r.w.Header() }

func (r *responder) WriteHeader(status int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.begun || r.done {
		return
	}
	r.streaming = first(r.w.Header()["Content-Type"]) == "text/event-stream"
	if r.streaming && r.exchange.call.Message.ID != nil && r.opened == nil {
		r.holding = true
		return
	}
	r.begin(status)
}

func (r *responder) begin(status int) {
	if r.begun || r.done {
		return
	}
	r.holding = false
	if refusal := r.exchange.call.Refusal.Load(); refusal != nil {
		r.writeRefusal(refusal)
		return
	}
	r.begun = true
	r.w.WriteHeader(status)
	for _, e := range r.held {
		_, _ = r.w.Write(e.text) // The next write reports a client that has gone.
	}
	r.held = nil
}

// Write relies on mcp-go writing an answer that is not a stream in one piece.
func (r *responder) Write(p []byte) (int, error) {
	r.reading.Lock()
	defer r.reading.Unlock()
	r.mu.Lock()
	streaming := r.streaming
	r.mu.Unlock()
	events := []event{{text: p, isResponse: true}}
	if streaming {
		events = r.events.read(p)
	}
	for _, e := range events {
		x := r.exchange
		queued := streaming && x.isQueued(e)
		if queued && x.passToStream(e) || streaming && !x.mayHear(e) {
			continue
		}
		if err := r.send(e, queued); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (r *responder) send(e event, queued bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	x, p := r.exchange, e.text
	if r.holding && r.heldBytes < maxHeldBytes && queued {
		r.held = append(r.held, parseEvent(bytes.Clone(p)))
		r.heldBytes += len(p)
		return nil
	}
	r.begin(http.StatusOK)
	r.answered = r.answered || e.isResponse
	if r.done {
		return nil
	}
	if refusal := x.call.Refusal.Load(); refusal != nil && e.isResponse && x.query != nil {
		writeEvent(r.w, r.errorResponse(refusal))
		return nil
	}
	if e.isResponse && x.query != nil && x.query.outcome != nil {
		p = x.query.withOutcome(p)
	}
	if x.modern && x.call.Personal.Load() {
		// mcp-go adds the server's cache hints after the last hook. Inside a JSON string the quotes would be escaped.
		p = bytes.ReplaceAll(p, []byte(`"cacheScope":"public"`), []byte(`"cacheScope":"private"`))
	}
	if r.streaming || len(p) > unblockingBytes {
		r.setDeadline(time.Now().Add(writeTimeout))
	}
	_, err := r.w.Write(p)
	return err
}

func (r *responder) hasAnswered() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.answered
}

func (r *responder) isStreaming() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.begun && r.streaming
}

func (r *responder) Flush() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.flush()
}

func (r *responder) flush() {
	if !r.begun || r.done {
		return
	}
	// A failed flush cancels the request's context, which ends the stream.
	_ = http.NewResponseController(r.w).Flush()
	r.setDeadline(time.Time{})
	if r.streaming && r.opened != nil {
		close(r.opened)
		r.opened = nil
	}
}

// push adds an event of our own to a stream that has opened, and reports whether that is still open.
func (r *responder) push(message any) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.done {
		r.setDeadline(time.Now().Add(writeTimeout))
		writeEvent(r.w, message)
		r.flush()
	}
	return !r.done
}

func (r *responder) setDeadline(deadline time.Time) {
	// Not every ResponseWriter has deadlines; then the server's own apply.
	_ = http.NewResponseController(r.w).SetWriteDeadline(deadline)
}

func (r *responder) CanStream() bool {
	for w := r.w; ; {
		switch wrapper := w.(type) {
		case http.Flusher:
			return true
		case interface{ Unwrap() http.ResponseWriter }:
			w = wrapper.Unwrap()
		default:
			return false
		}
	}
}

// close returns the queued notifications that were held and never sent.
func (r *responder) close() []event {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.done = true
	if r.streaming {
		// net/http has yet to write the stream's end, to a client that may have stopped reading.
		r.setDeadline(time.Now().Add(endTimeout))
	}
	return r.held
}

// refuse answers with refusal: as the last event if a stream has begun.
func (r *responder) refuse(refusal *auth.Error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.done:
	case !r.begun:
		r.writeRefusal(refusal)
	case r.streaming:
		writeEvent(r.w, r.errorResponse(refusal))
	}
}

func (r *responder) writeRefusal(refusal *auth.Error) {
	r.begun, r.done, r.holding = true, true, false
	x, header := r.exchange, r.w.Header()
	header.Del("Connection")
	status := rpc.Status(refusal, x.modern)
	switch {
	case status == http.StatusUnauthorized:
		header.Set("WWW-Authenticate", x.challenge(refusal))
	case rpc.NeedsStepUp(refusal) && !x.gate.QuietStepUp:
		status = http.StatusForbidden
		header.Set("WWW-Authenticate", x.challenge(refusal))
	case status == http.StatusServiceUnavailable, status == http.StatusTooManyRequests:
		if header.Get("Retry-After") == "" {
			header.Set("Retry-After", retryAfter)
		}
	case status == http.StatusOK && x.call.Message.ID == nil && refusal.Reason != auth.ReasonInternalError:
		// A notification has no response, so only the status can say that it was refused.
		status = http.StatusBadRequest
	}
	httpserver.WriteJSON(r.w, status, r.errorResponse(refusal))
}

type errorResponse struct {
	JSONRPC string                  `json:"jsonrpc"`
	ID      json.RawMessage         `json:"id"`
	Error   mcp.JSONRPCErrorDetails `json:"error"`
}

func (r *responder) errorResponse(refusal *auth.Error) errorResponse {
	id := r.exchange.call.Message.ID
	if len(id) > maxEchoedID || !json.Valid(id) {
		id = nil
	}
	return errorResponse{mcp.JSONRPC_VERSION, id, rpc.ErrorOf(refusal)}
}
