package statetest

import (
	"fmt"

	"github.com/mcpguard-go/mcpguard/state"
)

// awkwardKeys expose mistakes in collation, wildcards, numeric coercion and range bounds.
var awkwardKeys = []string{
	"\x01", " ", "%", "%a", "'", "*", "01", "1", "1.0", "10", "2", "?", "A", "B", "[a]", `\`, `\%`, "_",
	"a", "a\x01", "a\n", "a ", "a%", "a%b", "a*", "a/b", "a:b", "a_", "a_b", "aa", "ab", "a\x7f", "aÿ",
	"a\U0010ffff", "a\U0010ffffz", "b", "e\u0301", "\u00e9", "日", "日本", "\ud7ff", "\ud7ffz", "\ue000",
	"\ufffd", "\uffff", "😀", "\U0010ffff", "\U0010ffff\U0010ffff",
}

func checkOrderAndPrefixes(s *space) {
	want := model{}
	for _, key := range awkwardKeys {
		w := put(key, "of "+key)
		s.mustWrite(w)
		want[key] = recordOf(w)
	}
	check := func(prefix, after string, limit int) {
		s.Helper()
		s.wantList(prefix, after, limit, want.list(prefix, after, limit)...)
	}
	check("", "", 100)
	check("missing", "", 100)
	check("", "absent", 100)
	for _, key := range awkwardKeys {
		s.wantRecord(want[key])
		check(key, "", 100)
		check(key, key, 100)
		check("", key, 2)
		check("a", key, 3)
	}
}

func checkLongList(s *space) {
	const count, limit = 1000, 300
	writes := make([]state.Write, count)
	want := make([]state.Record, count)
	for i := range count {
		w := put(fmt.Sprintf("k%04d", i), fmt.Sprint(i))
		writes[count-1-i] = w
		want[i] = recordOf(w)
	}
	s.mustWrite(writes...)
	s.wantList("k", "", count+1, want...)
	for start, after := 0, ""; start < count; start += limit {
		page := s.wantList("k", after, limit, want[start:min(start+limit, count)]...)
		after = page[len(page)-1].Key
	}
}
