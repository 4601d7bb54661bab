package transport

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/state"
)

const (
	// Anyone may ask, so the answer is cached for this long.
	readinessFresh   = time.Second
	readinessTimeout = 2 * time.Second
)

// readiness says whether the server can do its work. The causes go to the log only.
type readiness struct {
	Status string `json:"status"`
	Keys   string `json:"keys"`
	Store  string `json:"store"`
}

type readinessProbe struct {
	mu   sync.Mutex
	last readiness
	at   time.Time
}

func (g *Gate) serveReadiness(w http.ResponseWriter, r *http.Request) {
	document := g.readiness(r.Context())
	status := http.StatusOK
	if document.Status != "ok" {
		status = http.StatusServiceUnavailable
		w.Header().Set("Retry-After", retryAfter)
	}
	httpserver.ServeDocument(w, r, status, document)
}

func (g *Gate) readiness(ctx context.Context) readiness {
	p := &g.probe
	p.mu.Lock()
	defer p.mu.Unlock()
	if clock.Now(ctx).Sub(p.at) < readinessFresh {
		return p.last
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), readinessTimeout)
	defer cancel()
	var keysErr error
	var checks sync.WaitGroup
	if strategy, ok := g.config.Strategy.(auth.ReadinessChecker); ok {
		checks.Go(func() { keysErr = strategy.Ready(ctx) })
	}
	_, storeErr := g.config.Store.Get(ctx, "health", "probe")
	checks.Wait()
	if errors.Is(storeErr, state.ErrNotFound) {
		storeErr = nil
	}
	word := func(err error) string {
		if err != nil {
			return "unavailable"
		}
		return "ok"
	}
	if keysErr != nil || storeErr != nil {
		g.config.Logger.ErrorContext(ctx, "not ready", "keys", keysErr, "store", storeErr)
	}
	p.last = readiness{word(errors.Join(keysErr, storeErr)), word(keysErr), word(storeErr)}
	p.at = clock.Now(ctx)
	return p.last
}
