// Package keylock queues goroutines by key, to reduce contention.
//
// It does not guarantee mutual exclusion: a waiter proceeds without the lock when the
// holder seems stuck. That is the reason not to use a keyed mutex, which would deadlock
// when nested calls to state.Update take keys in opposite orders.
package keylock

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

// patience is the minimum time that a waiter waits for one holder to release the lock.
const patience = 100 * time.Millisecond

// Table holds a lock for each key in use, and none for the rest.
// The zero value is ready to use.
type Table[K comparable] struct {
	mu    sync.Mutex
	locks map[K]*lock
}

type lock struct {
	held  chan struct{}
	turns atomic.Uint64
	users int // guarded by Table.mu
}

// Acquire waits for the lock on key. It returns without the lock if the queue stops
// moving, and fails if ctx ends. Unless it fails, the caller must call release once.
func (t *Table[K]) Acquire(ctx context.Context, key K) (release func(), err error) {
	l := t.join(key)
	if !l.wait(ctx) {
		t.leave(key, l)
		return func() {}, ctx.Err()
	}
	return func() {
		l.turns.Add(1)
		<-l.held
		t.leave(key, l)
	}, nil
}

// wait reports whether it got the lock.
func (l *lock) wait(ctx context.Context) bool {
	select {
	case l.held <- struct{}{}:
		return true
	default:
	}
	for {
		turns := l.turns.Load()
		select {
		case l.held <- struct{}{}:
			return true
		case <-ctx.Done():
			return false
		// The jitter makes one of two goroutines that wait for each other time out first.
		case <-time.After(patience + rand.N(patience)): //nolint:gosec // jitter, not a secret
			if l.turns.Load() == turns {
				return false
			}
		}
	}
}

func (t *Table[K]) join(key K) *lock {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.locks[key]
	if l == nil {
		if t.locks == nil {
			t.locks = map[K]*lock{}
		}
		l = &lock{held: make(chan struct{}, 1)}
		t.locks[key] = l
	}
	l.users++
	return l
}

func (t *Table[K]) leave(key K, l *lock) {
	t.mu.Lock()
	defer t.mu.Unlock()
	l.users--
	if l.users == 0 {
		delete(t.locks, key)
	}
}
