package statetest

import (
	"crypto/rand"
	"strings"

	"github.com/mcpguard-go/mcpguard/state"
)

func checkRoundTrip(s *space) {
	s.wantAbsent("k")
	s.wantList("", "", 10)
	s.mustWrite(remove("k"))
	for _, value := range []string{"first", "\x00", "\x00binary\xff\xfe\x00", "007"} {
		s.mustWrite(put("k", value))
		s.wantRecord(record("k", value))
		s.wantList("", "", 10, record("k", value))
	}
	for _, other := range []string{"K", "k ", "kk"} {
		s.wantAbsent(other)
	}
	s.mustWrite(remove("k"))
	s.wantAbsent("k")
	s.wantList("", "", 10)
}

func checkLargeRecords(s *space) {
	const maxSpace, maxKey, maxValue = 256, 1280, 1<<20 + 1
	s = newSpace(s.T, s.store, padRandomly(s.name, maxSpace))
	stem := padRandomly("", maxKey-1)
	large := put(stem+"a", padRandomly("", maxValue))
	small := put(stem+"b", "small")
	s.mustWrite(large, small)
	s.wantRecord(recordOf(large))
	s.wantList(stem, "", 10, recordOf(large), recordOf(small))
	s.wantList("", large.Key, 10, recordOf(small))
}

// padRandomly pads text with random characters, which a database cannot compress to fit an index.
func padRandomly(text string, length int) string {
	var padded strings.Builder
	padded.WriteString(text)
	for padded.Len() < length {
		padded.WriteString(rand.Text())
	}
	return padded.String()[:length]
}

func checkAliasing(s *space) {
	written := put("k", "value")
	want := record("k", "value")
	s.mustWrite(written)
	clear(written.Value)
	clear(s.wantRecord(want).Value)
	clear(s.wantList("", "", 1, want)[0].Value)
	held := s.wantRecord(want)
	s.mustWrite(put("k", "other"))
	if !sameRecord(held, want) {
		s.Errorf("a later write changed a returned record to %s", describe(held))
	}
}

func checkSpaceIsolation(s *space) {
	// A store that joins space and key, or matches spaces by pattern, confuses some of these.
	suffixes := []string{"", "a", "A", "/a", ":a", "/", ":", " ", "%", "_", "*", "}", "é"}
	keys := []string{"/k", ":k", "a/k", "a:k", "ak", "k"}
	spaces := make([]*space, len(suffixes))
	for i, suffix := range suffixes {
		spaces[i] = newSpace(s.T, s.store, s.name+suffix)
		for _, key := range keys {
			spaces[i].mustWrite(state.Write{Key: key, Value: []byte("of " + suffix), IfAbsent: true})
		}
	}
	for i, each := range spaces {
		var want []state.Record
		var removals []state.Write
		for _, key := range keys {
			want = append(want, each.wantRecord(record(key, "of "+suffixes[i])))
			removals = append(removals, remove(key))
		}
		each.wantList("", "", 100, want...)
		each.mustWrite(removals...)
		each.wantList("", "", 100)
	}
}

func checkExpiry(s *space) {
	gone := func(key string) state.Write { return state.Write{Key: key, Value: []byte("old"), Expires: past()} }
	live := state.Write{Key: "c", Value: []byte("live"), Expires: future()}
	s.mustWrite(gone("a"), gone("b"), live, gone("d"), put("e", "stays"))
	s.wantAbsent("a")
	s.wantRecord(recordOf(live))
	s.wantList("", "", 2, recordOf(live), record("e", "stays"))

	s.mustWrite(gone("a"))
	s.wantWrite(state.ErrConflict, state.Write{Key: "a", Value: []byte("new"), IfValue: []byte("old")})
	s.mustWrite(gone("a"))
	s.mustWrite(state.Write{Key: "a", Value: []byte("new"), IfAbsent: true})
	s.wantRecord(record("a", "new"))

	s.mustWrite(put("c", "no longer expires"), gone("e"))
	s.wantRecord(record("c", "no longer expires"))
	s.wantAbsent("e")
}
