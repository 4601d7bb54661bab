package state

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/state/internal/keyrange"
)

// Each write removes as many expired records as it can add, plus expiredPerWrite. That
// keeps up with expiry without a background goroutine.
const expiredPerWrite = 16

var errMemoryClosed = errors.New("state: the memory store is closed")

type memoryStore struct {
	mu    sync.RWMutex
	index *index // nil once closed
}

func openMemory(_ context.Context, url string) (Store, error) {
	q, err := parseQuota(url)
	if err != nil {
		return nil, err
	}
	return &memoryStore{index: newIndex(q)}, nil
}

var _ VolatileStore = (*memoryStore)(nil)

// Volatile reports that the records are lost when the process exits.
func (*memoryStore) Volatile() bool { return true }

// usable fails if the store is closed or ctx has ended. A database does the same, so code
// tested in memory behaves alike in production.
func (m *memoryStore) usable(ctx context.Context) error {
	if m.index == nil {
		return errMemoryClosed
	}
	return ctx.Err()
}

func (m *memoryStore) Get(ctx context.Context, space, key string) (Record, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := m.usable(ctx); err != nil {
		return Record{}, err
	}
	e := m.index.live(recordID{space, key}, clock.Now(ctx))
	if e == nil {
		return Record{}, ErrNotFound
	}
	return e.record(), nil
}

func (m *memoryStore) List(ctx context.Context, space, prefix, after string, limit int) ([]Record, error) {
	records, expired, err := m.scan(ctx, space, prefix, after, limit)
	if len(expired) > 0 {
		m.discard(expired)
	}
	return records, err
}

// scan returns a page and the expired entries that it had to step over.
func (m *memoryStore) scan(ctx context.Context, space, prefix, after string, limit int) (records []Record, expired []*entry, err error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := m.usable(ctx); err != nil {
		return nil, nil, err
	}
	now := clock.Now(ctx)
	start := &entry{recordID: recordID{space, keyrange.Start(prefix, after)}}
	m.index.byKey.AscendGreaterOrEqual(start, func(e *entry) bool {
		switch {
		case e.space != space || !strings.HasPrefix(e.key, prefix):
			return false
		case e.liveAt(now):
			records = append(records, e.record())
		default:
			expired = append(expired, e)
		}
		return len(records) < limit
	})
	return records, expired, nil
}

// discard removes expired entries so that later lists need not skip them. It keeps any
// entry that was rewritten after the scan.
func (m *memoryStore) discard(expired []*entry) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, e := range expired {
		if m.index != nil && m.index.byID[e.recordID] == e {
			m.index.remove(e.recordID)
		}
	}
}

func (m *memoryStore) Write(ctx context.Context, space string, writes ...Write) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.usable(ctx); err != nil {
		return err
	}
	now := clock.Now(ctx)
	m.index.removeExpired(now, len(writes)+expiredPerWrite)
	growth, err := m.plan(space, writes, now)
	if err != nil {
		return err
	}
	if err := m.makeRoom(space, growth, now); err != nil {
		return err
	}
	for _, w := range writes {
		if w.Delete {
			m.index.remove(recordID{space, w.Key})
			continue
		}
		// Clone the strings so that they do not retain a larger buffer that the quota does not count.
		id := recordID{strings.Clone(space), strings.Clone(w.Key)}
		m.index.put(&entry{id, bytes.Clone(w.Value), w.Expires.Round(0)})
	}
	return nil
}

// plan checks the conditions of writes and returns by how many bytes they would grow the space.
func (m *memoryStore) plan(space string, writes []Write, now time.Time) (growth int64, err error) {
	for _, w := range writes {
		old := m.index.live(recordID{space, w.Key}, now)
		alreadyExists := w.IfAbsent && old != nil
		valueDiffers := w.IfValue != nil && (old == nil || !bytes.Equal(old.value, w.IfValue))
		if alreadyExists || valueDiffers {
			return 0, ErrConflict
		}
		if old != nil {
			growth -= old.cost()
		}
		if !w.Delete {
			growth += recordCost(space, w.Key, w.Value)
		}
	}
	return growth, nil
}

// makeRoom removes expired records until growth fits or none is left.
func (m *memoryStore) makeRoom(space string, growth int64, now time.Time) error {
	for {
		err := m.index.quota.admit(space, growth)
		if err == nil || m.index.removeExpired(now, expiredPerWrite) == 0 {
			return err
		}
	}
}

func (m *memoryStore) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.index = nil
	return nil
}
