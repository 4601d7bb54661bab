package sweeper

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
)

func TestSchedule(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(clock.NewContext(t.Context(), new(clock.Clock)))
		var batches atomic.Int32
		stop := Start(ctx, func(context.Context) (bool, error) {
			switch batches.Add(1) {
			case 1:
				return true, nil
			case 3:
				return true, errors.New("the database is down")
			}
			return false, nil
		})
		cancel() // the loop outlives the context that opened the store
		wantAfter := func(d time.Duration, want int32) {
			t.Helper()
			clock.From(ctx).Advance(d)
			synctest.Wait()
			if got := batches.Load(); got != want {
				t.Errorf("%d batches, want %d", got, want)
			}
		}
		wantAfter(0, 1)
		wantAfter(pause, 2)
		wantAfter(pause, 2)
		wantAfter(Interval, 3)
		wantAfter(pause, 3)
		wantAfter(Interval, 4)
		stop()
		wantAfter(Interval, 4)
	})
}
