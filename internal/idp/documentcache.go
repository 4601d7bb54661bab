package idp

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
)

const (
	// renewAfter is the age at which a document is refreshed in the background.
	renewAfter = 4 * time.Minute
	// freshFor is the age at which callers wait for the refresh, unless the last one failed.
	freshFor = 5 * time.Minute
	// usableFor is the maximum age of a document that is used while refreshes fail.
	usableFor = 24 * time.Hour
	// retryEvery is the minimum time between a failed load and the next.
	retryEvery = time.Second
	// forceEvery is the minimum time between loads triggered by tokens with unknown keys.
	forceEvery = 5 * time.Second
)

// cachedDocument caches a remote document. Concurrent callers share a single load.
type cachedDocument[T any] struct {
	load func(context.Context) (T, error)

	current atomic.Pointer[snapshot[T]]

	mu       sync.Mutex
	loading  chan struct{}
	failure  error
	failedAt time.Time
	forcedAt time.Time
}

type snapshot[T any] struct {
	value    T
	loadedAt time.Time
}

// get returns the document, loading it if it is absent or stale.
func (v *cachedDocument[T]) get(ctx context.Context) (T, error) {
	now := clock.Now(ctx)
	held := v.current.Load()
	age := usableFor
	if held != nil {
		age = now.Sub(held.loadedAt)
	}
	if age < renewAfter {
		return held.value, nil
	}

	v.mu.Lock()
	failing := v.failure != nil
	if v.current.Load() == held && (!failing || now.Sub(v.failedAt) >= retryEvery) {
		v.start(ctx)
	}
	loading := v.loading
	// An old failure says nothing about the issuer now, so it is no reason to skip the wait.
	knownDown := failing && now.Sub(v.failedAt) < freshFor
	v.mu.Unlock()

	if age < freshFor || knownDown && age < usableFor {
		return held.value, nil
	}
	loaded, err := v.await(ctx, loading)
	if err != nil && age < usableFor {
		return held.value, nil
	}
	return loaded, err
}

// reload returns a document newer than seen if the rate limit allows a load. Otherwise it
// returns the current document, or the last load's error.
func (v *cachedDocument[T]) reload(ctx context.Context, seen *snapshot[T]) (T, error) {
	now := clock.Now(ctx)
	v.mu.Lock()
	if held := v.current.Load(); held != seen {
		v.mu.Unlock()
		return held.value, nil
	}
	if v.loading == nil && now.Sub(v.forcedAt) >= forceEvery {
		v.forcedAt = now
		v.start(ctx)
	}
	loading := v.loading
	v.mu.Unlock()
	return v.await(ctx, loading)
}

// start begins a load unless one is under way. The caller holds mu.
func (v *cachedDocument[T]) start(ctx context.Context) {
	if v.loading != nil {
		return
	}
	done := make(chan struct{})
	v.loading = done
	go func() {
		defer close(done)
		// The load is shared, so it must outlive the request that began it.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), httpclient.Timeout)
		defer cancel()
		loaded, err := v.load(ctx)

		v.mu.Lock()
		defer v.mu.Unlock()
		v.loading = nil
		v.failure = err
		if err != nil {
			v.failedAt = clock.Now(ctx)
			return
		}
		v.current.Store(&snapshot[T]{loaded, clock.Now(ctx)})
	}()
}

func (v *cachedDocument[T]) await(ctx context.Context, loading <-chan struct{}) (T, error) {
	var none T
	if loading != nil {
		select {
		case <-loading:
		case <-ctx.Done():
			return none, ctx.Err()
		}
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.failure != nil {
		return none, v.failure
	}
	return v.current.Load().value, nil
}
