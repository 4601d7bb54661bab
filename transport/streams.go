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
	ctx, end := context.WithCancelCause(x.ctx)
	defer end(nil)
	stop, refusal := x.superviseStream(ctx, end)
	if refusal != nil {
		return refusal
	}
	defer stop()
	refusal = x.forward(ctx, body)
	if refusal != nil || x.call.Message.ID == nil || x.response.hasAnswered() {
		return refusal
	}
	reason, _ := errors.AsType[*auth.Error](context.Cause(ctx))
	return reason
}

// superviseStream counts a stream against its caller's limit. It calls end, which cancels ctx, with an
// *auth.Error when the credential or the session ends, or at shutdown. Call stop when the stream is over.
func (x *exchange) superviseStream(ctx context.Context, end context.CancelCauseFunc) (stop func(), _ *auth.Error) {
	all := x.gate.streams
	sender := x.sender()
	if !all.count(sender, 1) {
		return nil, rpc.Refusef(auth.ReasonRateLimited, "a caller may have %d streams open; close one", maxStreamsPerCaller)
	}
	var watchers sync.WaitGroup
	undo := []func() bool{
		context.AfterFunc(all.ctx, func() { end(rpc.Refusef(auth.ReasonUnavailable, "the server is shutting down; try again")) }),
	}
	if x.session != nil {
		undo = append(undo, context.AfterFunc(x.session.Context, func() { end(unknownSession()) }))
	}
	if x.caller != nil {
		firstCheck := clock.Now(ctx).Add(x.recheckInterval())
		stopExpiry := x.endAtExpiry(end)
		watchers.Go(func() {
			defer stopExpiry()
			defer x.recoverWatcher(end)
			if refusal := x.watch(ctx, firstCheck); refusal != nil {
				end(refusal)
			}
		})
	}
	if x.subscriber != nil {
		opened := make(chan struct{})
		x.response.opened = opened
		watchers.Go(func() {
			defer x.recoverWatcher(end)
			x.deliverUpdates(ctx, opened, end)
		})
	}
	return func() {
		for _, stop := range undo {
			stop()
		}
		end(nil)
		watchers.Wait()
		all.count(sender, -1)
	}, nil
}

func (x *exchange) endAtExpiry(end context.CancelCauseFunc) (stop func()) {
	if x.caller.ExpiresAt.IsZero() {
		return func() {}
	}
	return clock.From(x.ctx).At(x.caller.ExpiresAt, func() { end(rpc.Refusef(auth.ReasonInvalidToken, "the credential has expired")) })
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
