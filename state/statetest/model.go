package statetest

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/state"
)

// model is a reference implementation of the contract. It holds the live records of one space.
type model map[string]state.Record

func (m model) list(prefix, after string, limit int) []state.Record {
	var records []state.Record
	for _, key := range slices.Sorted(maps.Keys(m)) {
		if strings.HasPrefix(key, prefix) && key > after && len(records) < limit {
			records = append(records, m[key])
		}
	}
	return records
}

func (m model) write(writes []state.Write) error {
	for _, w := range writes {
		old, exists := m[w.Key]
		if w.IfAbsent && exists || w.IfValue != nil && (!exists || !bytes.Equal(old.Value, w.IfValue)) {
			return state.ErrConflict
		}
	}
	for _, w := range writes {
		m[w.Key] = recordOf(w)
		if w.Delete || !w.Expires.IsZero() && w.Expires.Before(time.Now()) {
			delete(m, w.Key)
		}
	}
	return nil
}

func checkAgainstModel(s *space) {
	keys := []string{"a", "a%", "a_", "aa", "ab", "aé", "b", "b*", "ba", "é"}
	bounds := append([]string{"", "", ""}, keys...)
	random := rand.New(rand.NewPCG(1, 2)) //nolint:gosec // a fixed seed makes a failure repeat
	pick := func(from []string) string { return from[random.IntN(len(from))] }
	want := model{}
	for range 400 {
		var writes []state.Write
		for _, i := range random.Perm(len(keys))[:1+random.IntN(3)] {
			writes = append(writes, randomWrite(random, keys[i]))
		}
		s.wantWrite(want.write(writes), writes...)

		key := pick(keys)
		if expected, ok := want[key]; ok {
			s.wantRecord(expected)
		} else {
			s.wantAbsent(key)
		}
		prefix := pick(bounds)
		after := pick(bounds)
		limit := 1 + random.IntN(len(keys))
		s.wantList(prefix, after, limit, want.list(prefix, after, limit)...)
	}
	s.wantList("", "", len(keys), want.list("", "", len(keys))...)
}

func randomWrite(random *rand.Rand, key string) state.Write {
	// With few values, conditions often hold.
	value := func() string { return strconv.Itoa(random.IntN(3)) }
	w := put(key, value())
	switch random.IntN(6) {
	case 0:
		w = remove(key)
	case 1:
		w.Expires = past()
	case 2:
		w.Expires = future()
	}
	switch random.IntN(6) {
	case 0:
		return ifAbsent(w)
	case 1:
		return ifValue(w, value())
	}
	return w
}
