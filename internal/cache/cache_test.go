package cache

import (
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestEntryExpiresAtItsDeadline(t *testing.T) {
	c := New[int](1 << 20)
	deadline := time.Now()
	c.Set(KeyOf("a"), 1, 0, deadline)
	before, _ := c.Get(KeyOf("a"), deadline.Add(-1))
	if _, ok := c.Get(KeyOf("a"), deadline); before != 1 || ok {
		t.Errorf("got %d before the deadline, found at it: %v", before, ok)
	}
}

func TestSizeIsBounded(t *testing.T) {
	c := New[int](10 * (1000 + entryOverhead))
	for i := range 1000 {
		c.Set(KeyOf(strconv.Itoa(i)), i, 1000, time.Now().Add(time.Hour))
	}
	if n := len(c.entries); n == 0 || n > 10 {
		t.Errorf("holds %d entries, want 1 to 10", n)
	}
}

func TestKeyCoversAllOfALongCredential(t *testing.T) {
	if long := strings.Repeat("a", 4096); KeyOf(long+"1") == KeyOf(long+"2") {
		t.Error("two credentials share a key")
	}
}
