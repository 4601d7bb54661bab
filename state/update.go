package state

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/state/internal/keylock"
)

const (
	maxContention = time.Minute
	firstBackoff  = time.Millisecond
	maxBackoff    = 32 * time.Millisecond
)

// updateLocks reduces conflicts between this process's updates of one key. Correctness
// depends only on the conditional write.
var updateLocks keylock.Table[recordID]

// Update replaces the value of key with the result of change, and returns the new value.
// No concurrent write is lost, in this process or another. For an absent key, change gets
// the zero T and false. The value keeps its expiry unless a TTL is given.
//
// If change returns an error, nothing is written and Update returns that error. change
// runs again after each conflict with another write, so it should be quick and safe to
// repeat. It may update other keys, but must not write this one.
//
// Update gives up when ctx ends, or after a minute of conflicts.
func Update[T any](ctx context.Context, view View, key string, change func(current T, found bool) (T, error), opts ...Option) (T, error) {
	var none T
	if err := view.checkKey(key); err != nil {
		return none, rpc.Raise(ctx, err)
	}
	options, err := applyOptions(opts)
	if err != nil {
		return none, rpc.Raise(ctx, err)
	}
	var retry backoff
	for {
		next, written, err := tryUpdate(ctx, view, key, change, options)
		switch {
		case err != nil:
			return none, err
		case written:
			return next, nil
		}
		if err := retry.wait(ctx); err != nil {
			return none, rpc.Raise(ctx, err)
		}
	}
}

// tryUpdate makes one attempt. After a conflict with another write, written is false and err is nil.
func tryUpdate[T any](
	ctx context.Context, view View, key string, change func(T, bool) (T, error), options writeOptions,
) (next T, written bool, err error) {
	release, err := updateLocks.Acquire(ctx, recordID{view.space, view.keyPrefix + key})
	if err != nil {
		return next, false, rpc.Raise(ctx, storeFailure(err))
	}
	defer release()

	var current T
	old, found, err := view.readRecord(ctx, key)
	if found {
		err = decodeRecord(key, old, &current)
	}
	if err != nil {
		return next, false, rpc.Raise(ctx, err)
	}
	next, err = change(current, found)
	if err != nil {
		return next, false, err
	}
	write, err := view.newWrite(key, next, options.expiry(ctx, old.Expires))
	if err != nil {
		return next, false, rpc.Raise(ctx, err)
	}
	write.IfAbsent = !found
	write.IfValue = old.Value
	err = view.write(ctx, write)
	if errors.Is(err, ErrConflict) {
		return next, false, nil
	}
	return next, err == nil, rpc.Raise(ctx, err)
}

func decodeRecord(key string, record Record, into any) error {
	item, err := itemFrom(key, record.Value)
	if err != nil {
		return err
	}
	return item.Decode(into)
}

// backoff paces the attempts of one Update.
type backoff struct {
	ceiling  time.Duration
	deadline time.Time
}

func (b *backoff) wait(ctx context.Context) error {
	switch now := clock.Now(ctx); {
	case b.deadline.IsZero():
		b.ceiling = firstBackoff
		b.deadline = now.Add(maxContention)
	case now.After(b.deadline):
		return refusalFor(ErrConflict, auth.ReasonUnavailable,
			"an update gave up after other writes came first for %v; try again", maxContention)
	default:
		b.ceiling = min(2*b.ceiling, maxBackoff)
	}
	select {
	case <-time.After(rand.N(b.ceiling)): //nolint:gosec // jitter, not a secret
		return nil
	case <-ctx.Done():
		return storeFailure(ctx.Err())
	}
}
