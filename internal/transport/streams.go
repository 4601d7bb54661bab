package transport

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

const (
	maxStreamsPerCaller = 256
	// How soon a stream notices a revoked credential, or a session that another process ended.
	recheckEvery = 15 * time.Second
)

// streams counts the open streams.
type streams struct {
	// ctx ends at shutdown.
	ctx    context.Context
	endAll context.CancelFunc

	mu   sync.Mutex
	open map[string]int
}

func newStreams() *streams {
	s := &streams{open: map[string]int{}}
	s.ctx, s.endAll = context.WithCancel(context.Background())
	return s
}

// count changes owner's number of streams, unless that would pass the limit.
func (s *streams) count(owner string, change int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch n := s.open[owner] + change; {
	case n > maxStreamsPerCaller:
		return false
	case n == 0:
		delete(s.open, owner)
	default:
		s.open[owner] = n
	}
	return true
}

// stream forwards a request that stays open, for as long as its credential and session hold.
// If that leaves a request without an answer, it returns the reason.
func (x *exchange) stream(body []byte) *auth.Error {
	owner, all := identity.Owner(x.caller), x.gate.streams
	if !all.count(owner, 1) {
		return rpc.Refusef(auth.ReasonRateLimited, "a caller may have %d streams open; close one", maxStreamsPerCaller)
	}
	defer all.count(owner, -1)

	var watcher sync.WaitGroup
	defer watcher.Wait()
	ctx, end := context.WithCancelCause(x.ctx)
	defer end(nil)
	defer context.AfterFunc(all.ctx, func() { end(rpc.Refusef(auth.ReasonUnavailable, "the server is shutting down; try again")) })()
	if x.session != nil {
		defer context.AfterFunc(x.session.ctx, func() { end(unknownSession()) })()
	}
	timer := clock.From(ctx)
	if !x.caller.ExpiresAt.IsZero() {
		defer timer.At(x.caller.ExpiresAt, func() { end(rpc.Refusef(auth.ReasonInvalidToken, "the credential has expired")) })()
	}
	firstCheck := timer.Now().Add(x.recheckInterval())
	watcher.Go(func() {
		defer x.recoverWatcher(end)
		if refusal := x.watch(ctx, firstCheck); refusal != nil {
			end(refusal)
		}
	})
	if x.subscriber != nil {
		opened := make(chan struct{})
		x.response.opened = opened
		watcher.Go(func() {
			defer x.recoverWatcher(end)
			x.deliverUpdates(ctx, opened, end)
		})
	}
	x.forward(ctx, body)
	if x.call.Message.ID == nil || x.response.hasAnswered() {
		return nil
	}
	reason, _ := errors.AsType[*auth.Error](context.Cause(ctx))
	return reason
}

func (x *exchange) recheckInterval() time.Duration { return min(recheckEvery, x.gate.SessionIdle/2) }

// watch returns why the stream should end, or nil when ctx ends.
func (x *exchange) watch(ctx context.Context, next time.Time) *auth.Error {
	timer, due := clock.From(ctx), make(chan struct{}, 1)
	for {
		stop := timer.At(next, func() { due <- struct{}{} })
		select {
		case <-ctx.Done():
			stop()
			return nil
		case <-due:
			stop()
		}
		next = timer.Now().Add(x.recheckInterval())
		if refusal := x.recheck(); refusal != nil {
			return refusal
		}
	}
}

// recheck also keeps the session from going idle while its stream is open.
func (x *exchange) recheck() *auth.Error {
	ctx, refusal := x.identify()
	if refusal == nil && x.session != nil {
		var own *session
		if own, refusal = x.gate.sessions.find(ctx, x.session.id, identity.Caller(ctx)); own == nil && refusal == nil {
			return unknownSession()
		}
	}
	if refusal == nil {
		x.rechecked.Store(&ctx)
	}
	if refusal != nil && errors.Is(refusal, auth.ErrUnavailable) {
		x.gate.Logger.WarnContext(x.ctx, "a stream ends because its caller cannot be checked", "cause", refusal.Cause)
	}
	return refusal
}

// latest returns the request's context with its caller as the strategy last gave it.
func (x *exchange) latest() context.Context {
	if ctx := x.rechecked.Load(); ctx != nil {
		return *ctx
	}
	return x.ctx
}

// recoverWatcher keeps the panic of a strategy or resolver, which net/http cannot catch here, from ending the process.
func (x *exchange) recoverWatcher(end context.CancelCauseFunc) {
	if value := recover(); value != nil {
		x.logPanic(value)
		end(rpc.Refusef(auth.ReasonInternalError, "internal error"))
	}
}
