package storetest

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/state"
)

func put(key, value string) state.Write { return state.Write{Key: key, Value: []byte(value)} }

func isOutage(err error) bool {
	return err != nil && !errors.Is(err, state.ErrConflict) && !errors.Is(err, state.ErrNotFound)
}

// CheckFaults checks how a store handles a lost reply, a hung server and refused
// connections. It counts goroutines, so its test must not be parallel.
func CheckFaults(t *testing.T, proxy *Proxy) {
	before := runtime.NumGoroutine()
	ctx := t.Context()
	store := Open(t, proxy.URL.String())
	Must(t, store.Write(ctx, "s", put("k", "v")))

	proxy.Set(LoseReply)
	if err := store.Write(ctx, "s", state.Write{Key: Marker, Value: []byte("v"), IfAbsent: true}); !isOutage(err) {
		t.Errorf("a write whose reply was lost gave %v", err)
	}
	_, err := store.Get(ctx, "s", Marker)
	Must(t, err)

	proxy.Set(Hang)
	wantOutage(t, store, proxy, 3*time.Second)
	proxy.Set(None)
	Eventually(t, func() error { return store.Write(ctx, "s", put("k", "v")) })

	proxy.Stop()
	wantOutage(t, store, proxy, time.Second)
	Must(t, store.Close())
	Eventually(t, func() error {
		// The proxy's goroutine has ended, so the count must be lower than before.
		if now := runtime.NumGoroutine(); now >= before {
			return fmt.Errorf("%d goroutines are left after Close", now-before+1)
		}
		return nil
	})
}

// wantOutage checks that every call fails within the given time. It makes more concurrent
// calls than a pool has connections.
func wantOutage(t *testing.T, store state.Store, proxy *Proxy, within time.Duration) {
	t.Helper()
	ctx := t.Context()
	started := time.Now()
	var group sync.WaitGroup
	for name, call := range map[string]func() error{
		"Get":   func() error { _, err := store.Get(ctx, "s", "k"); return err },
		"List":  func() error { _, err := store.List(ctx, "s", "", "", 1); return err },
		"Write": func() error { return store.Write(ctx, "s", put("k", "v")) },
		"Open":  func() error { _, err := state.Open(ctx, proxy.URL.String()); return err },
	} {
		for range 10 {
			group.Go(func() {
				if err := call(); !isOutage(err) || time.Since(started) > within {
					t.Errorf("%s gave %v after %v, want an outage within %v", name, err, time.Since(started), within)
				}
			})
		}
	}
	group.Wait()
}

// CheckRefusals checks that opening each URL fails with the wanted text, and that the
// error does not contain the test password "sesame".
func CheckRefusals(t *testing.T, wants map[string]string) {
	t.Helper()
	for address, want := range wants {
		_, err := state.Open(t.Context(), address)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "sesame") {
			t.Errorf("%s: got %v, want %q and no password", address, err, want)
		}
	}
}
