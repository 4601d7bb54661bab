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
	// recheckEvery is how soon a stream notices a revoked credential, or a session that another process ended.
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

// stream forwards a request that stays open. If the gate ends it before it has
// its response, stream returns the reason.
func (x *exchange) stream(body []byte) *auth.Error {
	return x.whileAuthorized(func(ctx context.Context) *auth.Error {
		if refusal := x.forward(ctx, body); refusal != nil {
			return refusal
		}
		if x.call.Message.ID == nil || x.response.hasAnswered() {
			return nil
		}
		reason, _ := errors.AsType[*auth.Error](context.Cause(ctx))
		return reason
	})
}

// whileAuthorized calls serve with a context that ends when the caller's
// credential or session does, or at shutdown. Its cause is then an *auth.Error.
func (x *exchange) whileAuthorized(serve func(context.Context) *auth.Error) *auth.Error {
	owner := identity.Owner(x.caller)
	all := x.gate.streams
	if !all.count(owner, 1) {
		return rpc.Refusef(auth.ReasonRateLimited, "a caller may have %d streams open; close one", maxStreamsPerCaller)
	}
	defer all.count(owner, -1)

	var watcher sync.WaitGroup
	defer watcher.Wait()
	ctx, end := context.WithCancelCause(x.ctx)
	defer end(nil)
	stop := context.AfterFunc(all.ctx, func() { end(rpc.Refusef(auth.ReasonUnavailable, "the server is shutting down; try again")) })
	defer stop()
	if x.session != nil {
		stop := context.AfterFunc(x.session.Context, func() { end(unknownSession()) })
		defer stop()
	}
	timer := clock.From(ctx)
	if !x.caller.ExpiresAt.IsZero() {
		stop := timer.At(x.caller.ExpiresAt, func() { end(rpc.Refusef(auth.ReasonInvalidToken, "the credential has expired")) })
		defer stop()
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
	return serve(ctx)
}

func (x *exchange) recheckInterval() time.Duration {
	return min(recheckEvery, x.gate.config.SessionIdleTimeout/2)
}

// watch returns why the stream should end, or nil when ctx ends.
func (x *exchange) watch(ctx context.Context, next time.Time) *auth.Error {
	timer := clock.From(ctx)
	due := make(chan struct{}, 1)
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

// recheck authenticates an open stream again. That also keeps its session from going idle.
func (x *exchange) recheck() *auth.Error {
	ctx, _, refusal := x.identify()
	if refusal == nil && x.session != nil {
		var own *session
		own, refusal = x.gate.sessions.find(ctx, x.session.ID, identity.Caller(ctx))
		if own == nil && refusal == nil {
			return unknownSession()
		}
	}
	if refusal == nil {
		x.rechecked.Store(&ctx)
	}
	if refusal != nil && errors.Is(refusal, auth.ErrUnavailable) {
		x.gate.config.Logger.WarnContext(x.ctx, "a stream ends because its caller cannot be checked", "cause", refusal.Cause)
	}
	return refusal
}

// recoverWatcher contains a panic in a strategy or resolver. net/http cannot catch it on this goroutine.
func (x *exchange) recoverWatcher(end context.CancelCauseFunc) {
	if value := recover(); value != nil {
		x.logPanic(value)
		end(rpc.InternalError())
	}
}
