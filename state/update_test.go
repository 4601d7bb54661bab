package state_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/state"
)

func TestUpdateLosesNothing(t *testing.T) {
	ctx := newContext(t, "")
	var group sync.WaitGroup
	for range 100 {
		group.Go(func() {
			for range 20 {
				if _, err := state.Update(ctx, state.For(ctx), "count", increment); err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
	wantValue(ctx, t, state.For(ctx), "count", 2000)
}

func TestUpdatesNestedInOppositeOrders(t *testing.T) {
	ctx := newContext(t, "")
	view := state.For(ctx)
	var group, bothInside sync.WaitGroup
	bothInside.Add(2)
	for outer, inner := range map[string]string{"a": "b", "b": "a"} {
		meet := sync.OnceFunc(func() { bothInside.Done(); bothInside.Wait() })
		group.Go(func() {
			_, err := state.Update(ctx, view, outer, func(count int, _ bool) (int, error) {
				meet()
				return count + 1, errorOf(state.Update(ctx, view, inner, func(same int, _ bool) (int, error) { return same, nil }))
			})
			if err != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
	wantValue(ctx, t, view, "a", 1)
	wantValue(ctx, t, view, "b", 1)
}

func TestUpdateKeepsExpiryUnlessGivenATTL(t *testing.T) {
	ctx := newContext(t, "")
	view := state.For(ctx)
	must(t, view.SetMany(ctx, map[string]any{"kept": 1, "renewed": 1}, state.TTL(time.Hour)))
	clock.From(ctx).Advance(40 * time.Minute)
	must(t, errorOf(state.Update(ctx, view, "kept", increment)))
	must(t, errorOf(state.Update(ctx, view, "renewed", increment, state.TTL(time.Hour))))
	clock.From(ctx).Advance(40 * time.Minute)
	wantAbsent(ctx, t, view, "kept")
	wantValue(ctx, t, view, "renewed", 2)
}

func TestUpdateReturnsTheCallbackError(t *testing.T) {
	ctx := newContext(t, "")
	// ErrConflict must not be taken for a lost race and retried.
	_, err := state.Update(ctx, state.For(ctx), "k", func(_ int, found bool) (int, error) {
		if found {
			t.Error("found an absent key")
		}
		return 1, state.ErrConflict
	})
	if !errors.Is(err, state.ErrConflict) || errors.Is(err, auth.ErrUnavailable) {
		t.Errorf("got %#v, want the function's own error", err)
	}
	wantAbsent(ctx, t, state.For(ctx), "k")
}

func TestUpdateGivesUp(t *testing.T) {
	ctx, cancel := context.WithCancel(newContext(t, ""))
	defer cancel()
	view := state.For(ctx)
	alwaysLose := func(meanwhile func()) error {
		return errorOf(state.Update(ctx, view, "k", func(count int, _ bool) (int, error) {
			defer meanwhile()
			return 0, view.Set(ctx, "k", count+1)
		}))
	}
	wantRefusal(t, alwaysLose(func() { clock.From(ctx).Advance(25 * time.Second) }), auth.ReasonUnavailable, "gave up")
	if err := alwaysLose(cancel); !errors.Is(err, context.Canceled) {
		t.Errorf("got %#v, want the context's error", err)
	}
}
