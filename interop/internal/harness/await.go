package harness

import (
	"testing"
	"time"
)

// Await polls check until it returns nil, and fails the test with its last error once limit has passed.
func Await(tb testing.TB, limit time.Duration, check func() error) {
	tb.Helper()
	ticker := time.NewTicker(20 * time.Millisecond)
	deadline := time.Now().Add(limit)
	defer ticker.Stop()
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			tb.Fatalf("after %v: %v", limit, err)
		}
		<-ticker.C
	}
}
