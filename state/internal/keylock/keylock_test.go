package keylock

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestWaitersTakeTurnsAndLocksAreRemoved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Table[string]
		var inside atomic.Int32
		var group sync.WaitGroup
		for range 100 {
			group.Go(func() {
				release, err := table.Acquire(t.Context(), "k")
				defer release()
				if holders := inside.Add(1); err != nil || holders != 1 {
					t.Errorf("%d holders, %v", holders, err)
				}
				<-time.After(patience / 2) // on the bubble's fake clock
				inside.Add(-1)
			})
		}
		group.Wait()
		if len(table.locks) != 0 {
			t.Errorf("%d locks are left", len(table.locks))
		}
	})
}

func TestWaiterGivesUpOnAStuckHolder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Table[string]
		release, _ := table.Acquire(t.Context(), "k")
		defer release()
		if _, err := table.Acquire(t.Context(), "k"); err != nil {
			t.Errorf("got %v, want to go ahead", err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), patience/2)
		defer cancel()
		if _, err := table.Acquire(ctx, "k"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v, want the context's error", err)
		}
	})
}
