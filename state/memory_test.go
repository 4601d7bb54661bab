package state_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/state/statetest"
)

func TestMemoryContract(t *testing.T) {
	statetest.Run(t, func(t *testing.T) state.Store { return openStore(t, "memory:") })
}

func TestTenantQuota(t *testing.T) {
	ctx := newContext(t, "memory:?tenant_bytes=10000")
	view := state.For(ctx)
	large := strings.Repeat("v", 6000)
	must(t, view.Set(ctx, "a", large))

	err := state.ForUser(ctx).SetMany(ctx, map[string]any{"a": 1, "b": large})
	wantRefusal(t, err, auth.ReasonTooLarge, "(tenant_bytes) is 10000")
	if !errors.Is(err, state.ErrFull) {
		t.Errorf("%v is not ErrFull", err)
	}
	wantAbsent(ctx, t, state.ForUser(ctx), "a")
	must(t, state.For(as(ctx, "other", "ann")).Set(ctx, "a", large))

	must(t, view.Set(ctx, "a", large))
	must(t, view.Set(ctx, "a", "shrunk"))
	must(t, view.Set(ctx, "b", large))
	must(t, view.Delete(ctx, "b"))
	must(t, view.Set(ctx, "c", large))
}

func TestExpiredRecordsFreeQuota(t *testing.T) {
	ctx := newContext(t, "memory:?tenant_bytes=100000")
	view := state.For(ctx)
	large := strings.Repeat("v", 99000)
	must(t, view.SetMany(ctx, numbered(400, 1), state.TTL(time.Hour)))
	wantRefusal(t, view.Set(ctx, "large", large), auth.ReasonTooLarge, "tenant_bytes")
	clock.From(ctx).Advance(time.Hour)
	must(t, view.Set(ctx, "large", large))
}

func TestQuotaIsReservedForLibraryRecords(t *testing.T) {
	store := openStore(t, "memory:?tenant_bytes=1000&total_bytes=100000")
	write := func(space string, size int) error {
		return store.Write(t.Context(), space, state.Write{Key: "k", Value: make([]byte, size)})
	}
	var err error
	for i := 0; err == nil && i < 1000; i++ {
		err = write(fmt.Sprint("tenant/", i), 100)
	}
	if !errors.Is(err, state.ErrFull) || !strings.Contains(err.Error(), "all tenants") {
		t.Fatalf("got %v, want the limit for all tenants", err)
	}
	must(t, write("sessions", 24000))
	if err := write("oauth", 24000); !errors.Is(err, state.ErrFull) || !strings.Contains(err.Error(), "(total_bytes) is 100000") {
		t.Errorf("got %v, want the total limit", err)
	}
}

func BenchmarkMemory(b *testing.B) {
	for _, size := range []int{1000, 1_000_000} {
		ctx := newContext(b, "memory:?tenant_bytes=500000000")
		view := state.For(ctx)
		keys := make([]string, size)
		for i := range keys {
			keys[i] = fmt.Sprintf("k%07d", i)
			must(b, view.Set(ctx, keys[i], i))
		}
		b.Run(fmt.Sprint("Get/", size), func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				must(b, view.Get(ctx, keys[i*7919%size], new(int)))
			}
		})
		b.Run(fmt.Sprint("List/", size), func(b *testing.B) {
			for b.Loop() {
				must(b, errorOf(view.List(ctx, "k", "", 100)))
			}
		})
	}
}
