package statetest

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/state"
)

// space is one space of the store under test, with assertions on it.
type space struct {
	*testing.T
	store state.Store
	name  string

	mu      sync.Mutex
	touched map[string]bool
}

func randomSpaceName() string { return "statetest/" + rand.Text() }

func newSpace(t *testing.T, store state.Store, name string) *space {
	s := &space{T: t, store: store, name: name, touched: map[string]bool{}}
	t.Cleanup(s.deleteAll)
	return s
}

// deleteAll deletes every key that the test wrote. It cannot use List, which hides expired records.
func (s *space) deleteAll() {
	var writes []state.Write
	for key := range maps.Keys(s.touched) {
		writes = append(writes, remove(key))
	}
	for batch := range slices.Chunk(writes, 1000) {
		if err := s.store.Write(context.Background(), s.name, batch...); err != nil {
			s.Errorf("deleting the test's records: %v", err)
		}
	}
}

func put(key, value string) state.Write { return state.Write{Key: key, Value: []byte(value)} }

func remove(key string) state.Write { return state.Write{Key: key, Delete: true} }

func record(key, value string) state.Record { return state.Record{Key: key, Value: []byte(value)} }

func recordOf(w state.Write) state.Record {
	return state.Record{Key: w.Key, Value: w.Value, Expires: w.Expires}
}

// The margin allows for a database whose clock differs from this machine's.
func past() time.Time   { return time.Now().Add(-time.Hour) }
func future() time.Time { return time.Now().Add(time.Hour) }

func (s *space) write(writes ...state.Write) error {
	s.mu.Lock()
	for _, w := range writes {
		s.touched[w.Key] = true
	}
	s.mu.Unlock()
	return s.store.Write(s.Context(), s.name, writes...)
}

func (s *space) wantWrite(want error, writes ...state.Write) {
	s.Helper()
	if err := s.write(writes...); !errors.Is(err, want) {
		s.Fatalf("Write of %d, starting with %.40q: got error %v, want %v", len(writes), writes[0].Key, err, want)
	}
}

func (s *space) mustWrite(writes ...state.Write) {
	s.Helper()
	s.wantWrite(nil, writes...)
}

func (s *space) wantRecord(want state.Record) state.Record {
	s.Helper()
	got, err := s.store.Get(s.Context(), s.name, want.Key)
	if err != nil || !sameRecord(got, want) {
		s.Fatalf("Get(%.40q) = %s, %v; want %s", want.Key, describe(got), err, describe(want))
	}
	return got
}

func (s *space) wantAbsent(key string) {
	s.Helper()
	if got, err := s.store.Get(s.Context(), s.name, key); !errors.Is(err, state.ErrNotFound) {
		s.Fatalf("Get(%.40q) = %s, %v; want ErrNotFound", key, describe(got), err)
	}
}

func (s *space) wantList(prefix, after string, limit int, want ...state.Record) []state.Record {
	s.Helper()
	got, err := s.store.List(s.Context(), s.name, prefix, after, limit)
	if err != nil || !slices.EqualFunc(got, want, sameRecord) {
		s.Fatalf("List(prefix %.40q, after %.40q, limit %d): error %v\n got %s\nwant %s",
			prefix, after, limit, err, describe(got...), describe(want...))
	}
	return got
}

func sameRecord(got, want state.Record) bool {
	roundedDown := want.Expires.Sub(got.Expires)
	return got.Key == want.Key && bytes.Equal(got.Value, want.Value) && 0 <= roundedDown && roundedDown < time.Millisecond
}

func describe(records ...state.Record) string {
	parts := make([]string, len(records))
	for i, r := range records {
		parts[i] = fmt.Sprintf("%.40q=%.40q", r.Key, r.Value)
		if !r.Expires.IsZero() {
			parts[i] += " until " + r.Expires.Format(time.RFC3339Nano)
		}
	}
	return "[" + strings.Join(parts, ", ") + "]"
}
