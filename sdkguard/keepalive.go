package sdkguard

import (
	"io"
	"net/http"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/internal/clock"
)

// keepAlive sends a comment on a long call's stream from time to time, so that proxies keep it open.
// The SDK does so only in its own HTTP handler, and at the cost of a goroutine for every call.
type keepAlive struct {
	mu      sync.Mutex
	stopped bool
	cancel  func()
}

// start must be called after the SDK has set the response's headers. w must be safe for concurrent use, as the gate's is.
func (k *keepAlive) start(timer *clock.Clock, w http.ResponseWriter) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.stopped {
		return
	}
	k.cancel = timer.At(timer.Now().Add(mcp.DefaultStreamKeepAlive), func() {
		k.start(timer, w)
		// The gate discards both once the request is over.
		_, _ = io.WriteString(w, ":\n\n")
		_ = http.NewResponseController(w).Flush()
	})
}

func (k *keepAlive) stop() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.stopped = true
	if k.cancel != nil {
		k.cancel()
	}
}
