package clock

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestAdvanceAffectsOnlyContextsWithThatClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := new(Clock)
		c.Advance(time.Hour)
		own := time.Until(Now(NewContext(t.Context(), c)))
		bare := time.Until(Now(t.Context()))
		if own != time.Hour || bare != 0 {
			t.Errorf("offsets are %v and %v", own, bare)
		}
	})
}

func TestAtFiresOnceWhenDue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c Clock
		var rings atomic.Int32
		due := c.Now().Add(2 * time.Hour)
		c.At(due, func() { rings.Add(1) })
		stop := c.At(due, func() { t.Error("a stopped alarm rang") })
		stop()
		for hour, want := range []int32{0, 1, 1} {
			c.Advance(time.Hour)
			synctest.Wait()
			if got := rings.Load(); got != want {
				t.Errorf("hour %d: %d rings, want %d", hour+1, got, want)
			}
		}
	})
}
