package idp

import (
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
)

// counter's copy is the number of loads so far. A load takes a moment of synctest's time.
func counter(failure *error) *cachedDocument[int] {
	loads := 0
	return &cachedDocument[int]{load: func(ctx context.Context) (int, error) {
		loads++
		select {
		case <-time.After(time.Millisecond):
			return loads, *failure
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}}
}

func TestReloadUsesAConcurrentlyLoadedDocument(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := counter(new(error))
		_, _ = v.get(t.Context())
		seen := v.current.Load()
		_, _ = v.reload(t.Context(), seen)
		timer := new(clock.Clock)
		timer.Advance(forceEvery)
		if got, err := v.reload(clock.NewContext(t.Context(), timer), seen); got != 2 || err != nil {
			t.Errorf("got copy %d, %v; want 2", got, err)
		}
	})
}

func TestAgingDocumentIsRefreshedInTheBackground(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		timer := new(clock.Clock)
		v := counter(new(error))
		ctx := clock.NewContext(t.Context(), timer)
		_, _ = v.get(ctx)
		timer.Advance(renewAfter)
		during, _ := v.get(ctx)
		timer.Advance(freshFor)
		if after, _ := v.get(ctx); during != 1 || after != 2 {
			t.Errorf("got copies %d and %d, want 1 and 2", during, after)
		}
	})
}

func TestFailedLoadIsNotRetriedAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		failure := io.EOF
		v := counter(&failure)
		_, _ = v.get(t.Context())
		failure = nil
		if _, err := v.get(t.Context()); !errors.Is(err, io.EOF) {
			t.Errorf("got %v, want the last failure", err)
		}
	})
}

func TestLoadOutlivesTheRequestThatBeganIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := counter(new(error))
		gone, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := v.get(gone); !errors.Is(err, context.Canceled) {
			t.Errorf("the cancelled request got %v", err)
		}
		if got, err := v.get(t.Context()); got != 1 || err != nil {
			t.Errorf("the next request got %d, %v", got, err)
		}
	})
}
