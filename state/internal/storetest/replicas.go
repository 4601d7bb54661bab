package storetest

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/state"
)

// CheckReplicas opens an empty database many times at once. The replicas then
// race for two expired records, in opposite orders.
func CheckReplicas(t *testing.T, address string) {
	replicas := make([]state.Store, 6)
	var group sync.WaitGroup
	for i := range replicas {
		group.Go(func() {
			store, err := state.Open(t.Context(), address)
			if err != nil {
				t.Error(err)
				return
			}
			replicas[i] = store
			t.Cleanup(func() { Must(t, store.Close()) })
		})
	}
	group.Wait()
	if t.Failed() {
		return
	}
	for range 20 {
		a := put("a", "old")
		b := put("b", "old")
		a.Expires = time.Unix(1, 0)
		b.Expires = time.Unix(1, 0)
		Must(t, replicas[0].Write(t.Context(), "s", a, b))
		var wins atomic.Int32
		for i, store := range replicas {
			group.Go(func() {
				first, second := put("ab"[i%2:][:1], "new"), put("ba"[i%2:][:1], "new")
				first.IfAbsent = true
				second.IfAbsent = true
				if err := store.Write(t.Context(), "s", first, second); err == nil {
					wins.Add(1)
				} else if !errors.Is(err, state.ErrConflict) {
					t.Error(err)
				}
			})
		}
		group.Wait()
		if wins.Load() != 1 {
			t.Fatalf("%d replicas replaced the expired records, want 1", wins.Load())
		}
	}
}

// CheckExpiry checks that expired records are removed from the database, both when List
// encounters them and in spaces that nobody reads. stored returns the number of records in
// the database.
func CheckExpiry(t *testing.T, address string, stored func() int) {
	c := new(clock.Clock)
	ctx := clock.NewContext(t.Context(), c)
	store, err := state.Open(ctx, address)
	Must(t, err)
	defer func() { Must(t, store.Close()) }()
	fill := func(space string, count int, ttl time.Duration) {
		writes := make([]state.Write, count)
		for i := range writes {
			writes[i] = state.Write{Key: fmt.Sprint(i), Value: []byte("v"), Expires: c.Now().Add(ttl)}
		}
		Must(t, store.Write(ctx, space, writes...))
	}
	wantStored := func(want int) {
		t.Helper()
		Eventually(t, func() error {
			if got := stored(); got != want {
				return fmt.Errorf("%d records are stored, want %d", got, want)
			}
			return nil
		})
	}

	fill("listed", 2500, -time.Second)
	Must(t, store.Write(ctx, "listed", put("stays", "v")))
	if page, err := store.List(ctx, "listed", "", "", 1); err != nil || len(page) != 1 || page[0].Key != "stays" {
		t.Fatalf("List = %v, %v; want the record that stays", page, err)
	}
	wantStored(1)

	fill("large", 2500, time.Hour)
	fill("later", 1, 3*time.Hour)
	for i := range 20 {
		fill(fmt.Sprint("small", i), 1, time.Hour)
	}
	c.Advance(2 * time.Hour)
	if _, err := store.Get(ctx, "large", "0"); !errors.Is(err, state.ErrNotFound) {
		t.Errorf("Get of an expired record: %v", err)
	}
	wantStored(2)
}
