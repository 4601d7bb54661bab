// Package cache stores values derived from credentials. It is keyed by hash and bounded in
// bytes, and every entry has a deadline.
//
// golang-lru is not used because it bounds the number of entries instead of their size,
// has one TTL for a whole cache, and takes an exclusive lock on every hit.
package cache

import (
	"crypto/sha256"
	"sync"
	"time"
)

// entryOverhead is a generous guess at what an entry costs beyond its text.
const entryOverhead = 512

// Key is the hash of a credential.
type Key [sha256.Size]byte

// KeyOf hashes credential.
func KeyOf(credential string) Key {
	// Most tokens fit, and are then hashed without an allocation.
	var buffer [2048]byte
	return sha256.Sum256(append(buffer[:0], credential...))
}

// Cache is safe for concurrent use. When full it evicts entries at random, so a hit needs
// only a read lock.
type Cache[V any] struct {
	mu      sync.RWMutex
	entries map[Key]entry[V]
	room    int
}

type entry[V any] struct {
	value    V
	size     int
	deadline time.Time
}

// New returns a cache that holds about maxBytes.
func New[V any](maxBytes int) *Cache[V] {
	return &Cache[V]{entries: map[Key]entry[V]{}, room: maxBytes}
}

// Get returns the value of key if its deadline is after now.
func (c *Cache[V]) Get(key Key, now time.Time) (V, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if e, ok := c.entries[key]; ok && now.Before(e.deadline) {
		return e.value, true
	}
	var none V
	return none, false
}

// Set stores value until deadline, unless it is evicted earlier. size is the approximate
// number of bytes that value holds.
func (c *Cache[V]) Set(key Key, value V, size int, deadline time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	size += entryOverhead
	c.room += c.entries[key].size - size
	c.entries[key] = entry[V]{value, size, deadline}
	// Map iteration order is random, so this evicts random entries.
	for victim, e := range c.entries {
		if c.room >= 0 {
			break
		}
		c.room += e.size
		delete(c.entries, victim)
	}
}
