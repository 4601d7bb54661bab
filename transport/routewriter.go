package transport

import (
	"bufio"
	"context"
	"net"
	"net/http"
	"sync"
)

// routeWriter makes a route's response count as a stream once its handler flushes it or takes
// over the connection. The request's headers cannot decide that, since the caller chooses them.
type routeWriter struct {
	http.ResponseWriter
	exchange *exchange
	// ctx is the handler's, and end cancels it.
	ctx context.Context
	end context.CancelCauseFunc

	started sync.Once
	stop    func()
}

func (w *routeWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *routeWriter) Flush() { _ = w.FlushError() }

// FlushError is what http.ResponseController calls.
func (w *routeWriter) FlushError() error {
	w.startStream()
	return http.NewResponseController(w.ResponseWriter).Flush()
}

func (w *routeWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	w.startStream()
	return http.NewResponseController(w.ResponseWriter).Hijack()
}

func (w *routeWriter) startStream() {
	w.started.Do(func() {
		x := w.exchange
		stop, refusal := x.superviseStream(w.ctx, w.end)
		if refusal != nil {
			x.gate.config.Policy.Refused(x.ctx, &x.call.Message, refusal)
			w.end(refusal)
		}
		w.stop = stop
	})
}

func (w *routeWriter) close() {
	w.started.Do(func() {})
	if w.stop != nil {
		w.stop()
	}
}
