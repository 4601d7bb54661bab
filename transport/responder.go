package transport

import (
	"encoding/json"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

const (
	eventStreamType = "text/event-stream"

	// writeTimeout is how long a client may take to accept one write, and endTimeout the end of a stream.
	writeTimeout = 30 * time.Second
	endTimeout   = 2 * time.Second
	// A smaller response fits in net/http's buffer, so writing it cannot block.
	unblockingBytes = 2 << 10
)

// responder is the http.ResponseWriter that an adapter gets. It screens what
// the SDK writes, and it can replace the SDK's response with a refusal.
type responder struct {
	exchange *exchange
	w        http.ResponseWriter
	// onResult, if set, is called before a successful response is sent.
	onResult func()

	mu     sync.Mutex
	events rpc.EventReader
	// body collects a JSON response that must be read whole before it is sent.
	body []byte
	// priming is the empty event with which a resumable stream starts. It waits with the status.
	priming     []byte
	stopPriming func()
	// status is the one that the SDK chose, and streaming says that it chose an event stream.
	status    int
	streaming bool
	// begun is set once the status has been sent, and answered once the request's response has.
	begun, answered bool
	// done is set once further writes are discarded.
	done bool
	// opened, if set, is closed when a stream has sent its headers and any acknowledgement.
	opened chan struct{}
}

func (r *responder) Header() http.Header { return r.w.Header() }

func (r *responder) WriteHeader(status int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.chooseStatus(status)
}

func (r *responder) chooseStatus(status int) {
	if r.status != 0 || r.done {
		return
	}
	r.status = status
	if status != http.StatusOK {
		r.withdrawSession()
	}
	r.streaming = first(r.w.Header()["Content-Type"]) == eventStreamType
	// The status of a call's stream waits for the first event, so that a handler's refusal can still set it.
	if !r.streaming || r.exchange.call.Message.ID == nil || r.opened != nil {
		r.begin()
	}
}

func (r *responder) begin() {
	if r.begun || r.done {
		return
	}
	if refusal := r.exchange.call.Refusal.Load(); refusal != nil {
		r.writeRefusal(refusal)
		return
	}
	r.begun = true
	r.w.WriteHeader(r.status)
	if r.priming != nil && r.streaming {
		_ = r.send(r.priming) // The next write reports a client that has gone.
	}
}

func (r *responder) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.chooseStatus(http.StatusOK)
	var err error
	switch {
	case r.done:
	case r.streaming:
		err = r.writeEvents(p)
	case r.onResult != nil || r.exchange.call.Private.Load():
		r.body = append(r.body, p...)
	default:
		r.answered = true
		err = r.send(p)
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (r *responder) writeEvents(p []byte) error {
	for _, e := range r.events.Read(p) {
		if err := r.writeEvent(r.exchange.withSealedID(e)); err != nil {
			return err
		}
	}
	return nil
}

func (r *responder) writeEvent(e rpc.Event) error {
	x := r.exchange
	if e.Method == rpc.NotificationResourceUpdated && !x.gate.config.Unprotected {
		// The SDK sends it to the subscribers of every tenant.
		x.gate.warnOfBroadcast()
		return nil
	}
	if e.HasID && len(e.Data) == 0 && !r.begun && r.priming == nil {
		r.holdPriming(e)
		return nil
	}
	if e.IsResponse && x.call.Message.ID != nil {
		return r.writeResponse(e)
	}
	r.begin()
	if e.IsResult && !x.gate.config.Unprotected && mayBeShared(e.Result) {
		// This is a replayed result, and the gate no longer knows whether it depends on the caller.
		return r.send(e.WithData(madePrivate(e.Data)))
	}
	return r.send(e.Text)
}

// writeResponse sends the event that answers the request.
func (r *responder) writeResponse(e rpc.Event) error {
	x := r.exchange
	r.answered = true
	if !e.IsResult {
		r.withdrawSession()
	}
	if !r.begun && !e.IsResult && x.since2026 && rpc.IsInvalidRequest(e.Data) {
		r.status = http.StatusBadRequest
		return r.writeAsJSON(e)
	}
	if !r.begun && !e.HasID && !prefersStream(x.request) {
		return r.writeAsJSON(e)
	}
	r.begin()
	if refusal := x.call.Refusal.Load(); refusal != nil {
		data, _ := json.Marshal(r.errorResponse(refusal)) // Its ID is valid JSON, and the rest is text.
		return r.send(e.WithData(data))
	}
	if data, changed := r.screen(e); changed {
		return r.send(e.WithData(data))
	}
	return r.send(e.Text)
}

// prefersStream reports whether the client has listed the event stream first among the types that it accepts.
func prefersStream(r *http.Request) bool {
	return strings.HasPrefix(first(r.Header["Accept"]), eventStreamType)
}

// writeAsJSON sends a response that no event came before as plain JSON, which is cheaper than a stream.
func (r *responder) writeAsJSON(response rpc.Event) error {
	header := r.w.Header()
	header["Content-Type"] = []string{"application/json"}
	delete(header, "Connection")
	delete(header, "X-Accel-Buffering")
	r.streaming = false
	r.begin()
	data, _ := r.screen(response)
	err := r.send(data)
	r.done = true
	return err
}

// withdrawSession keeps a failed handshake from naming its session, which the gate then ends.
func (r *responder) withdrawSession() {
	if !r.begun && r.exchange.call.Message.Method == rpc.MethodInitialize {
		r.w.Header().Del(rpc.SessionHeader)
	}
}

func (r *responder) send(p []byte) error {
	if r.done {
		return nil
	}
	if r.streaming || len(p) > unblockingBytes {
		r.setDeadline(time.Now().Add(writeTimeout))
	}
	_, err := r.w.Write(p)
	return err
}

func (r *responder) sendEvent(message any) error {
	data, err := json.Marshal(message)
	if err != nil {
		return err
	}
	return r.send(rpc.FormatEvent(data))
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

// push adds a message of the gate's own to an open stream.
func (r *responder) push(message any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.answered {
		_ = r.sendEvent(message) // A client that has gone ends the stream anyway.
		r.flush()
	}
}

func (r *responder) setDeadline(deadline time.Time) {
	// If the writer has no deadlines, the server's own apply.
	_ = http.NewResponseController(r.w).SetWriteDeadline(deadline)
}

// close sends what is left, and discards any later write.
func (r *responder) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.priming != nil {
		r.stopPriming()
		r.begin()
	}
	if r.body != nil {
		data, _ := r.screen(rpc.ParseMessage(r.body))
		_ = r.send(data) // A client that has gone needs no response.
	}
	r.done = true
	if r.streaming {
		// net/http has yet to write the end of the stream, and the client may have stopped reading.
		r.setDeadline(time.Now().Add(endTimeout))
	}
}
