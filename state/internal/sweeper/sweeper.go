// Package sweeper runs the loop that clears a database of expired records.
package sweeper

import (
	"context"
	"log/slog"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
)

const (
	// Interval is the time between sweeps.
	Interval = time.Minute
	// pause lets other processes write between the batches of one sweep.
	pause = 20 * time.Millisecond
)

// Batch removes a bounded number of expired records, and reports whether more may be left.
type Batch func(ctx context.Context) (more bool, err error)

// Start sweeps immediately, since the process may be short-lived, and then at every
// Interval. It uses ctx only for its clock. stop waits for the loop to end, and may be
// called more than once.
func Start(ctx context.Context, batch Batch) (stop func()) { return StartWithWake(ctx, batch, nil) }

// StartWithWake is Start, and also sweeps whenever it receives from wake.
func StartWithWake(ctx context.Context, batch Batch, wake <-chan struct{}) (stop func()) {
	ctx, cancel := context.WithCancel(clock.NewContext(context.Background(), clock.From(ctx)))
	done := make(chan struct{})
	go func() {
		defer close(done)
		for ctx.Err() == nil {
			sleepUntil(ctx, sweep(ctx, batch), wake)
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

// sweep runs one batch and returns when the next is due.
func sweep(ctx context.Context, batch Batch) time.Time {
	started := clock.Now(ctx)
	more, err := batch(ctx)
	if err == nil && more {
		return clock.Now(ctx).Add(pause)
	}
	if err != nil && ctx.Err() == nil {
		slog.WarnContext(ctx, "mcpguard: expired state was not removed; the next sweep tries again", "error", err)
	}
	return started.Add(Interval)
}

func sleepUntil(ctx context.Context, when time.Time, wake <-chan struct{}) {
	due, fire := context.WithCancel(ctx)
	defer fire()
	stop := clock.From(ctx).At(when, fire)
	defer stop()
	select {
	case <-due.Done():
	case <-wake:
	}
}
