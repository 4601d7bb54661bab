// Package clock carries the time source in a context, so that tests move time
// instead of sleeping and no public type needs a field for it.
package clock

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// Clock is the system's time plus an offset that only tests change.
// The zero value and nil are both the system's time.
type Clock struct {
	offset atomic.Int64

	mu     sync.Mutex
	alarms map[*time.Timer]time.Time
}

type contextKey struct{}

// NewContext returns a context whose time comes from c.
func NewContext(ctx context.Context, c *Clock) context.Context {
	return context.WithValue(ctx, contextKey{}, c)
}

// From returns the context's clock, which is nil outside tests.
func From(ctx context.Context) *Clock {
	c, _ := ctx.Value(contextKey{}).(*Clock)
	return c
}

// Now returns the time on the context's clock.
func Now(ctx context.Context) time.Time { return From(ctx).Now() }

// Now returns the current time.
func (c *Clock) Now() time.Time {
	if c == nil {
		return time.Now()
	}
	return time.Now().Add(time.Duration(c.offset.Load()))
}

// At calls f in its own goroutine once the clock reaches when, unless stop is called first.
func (c *Clock) At(when time.Time, f func()) (stop func()) {
	if c == nil {
		timer := time.AfterFunc(time.Until(when), f)
		return func() { timer.Stop() }
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	timer := time.AfterFunc(when.Sub(c.Now()), f)
	if c.alarms == nil {
		c.alarms = map[*time.Timer]time.Time{}
	}
	c.alarms[timer] = when
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		timer.Stop()
		delete(c.alarms, timer)
	}
}

// Advance moves the clock forward and fires the timers from At that become due.
func (c *Clock) Advance(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.offset.Add(int64(d))
	for timer, when := range c.alarms {
		if timer.Stop() {
			timer.Reset(when.Sub(c.Now()))
		} else {
			delete(c.alarms, timer)
		}
	}
}
