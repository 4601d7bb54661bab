// Package keylock lets goroutines take turns on a key, as an optimization.
//
// It is not mutual exclusion: a waiter goes ahead without the lock when the
// holder seems stuck, so locks taken in any order cannot deadlock.
package keylock

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

// patience is the least time that a waiter gives one holder.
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

// Acquire waits for key's turn, for as long as the queue moves and ctx lasts.
// Unless it fails, release must be called once.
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
		// With jitter, one of two goroutines that wait for each other gives way first.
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
	if l.users--; l.users == 0 {
		delete(t.locks, key)
	}
}
