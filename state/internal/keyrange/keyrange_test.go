package keyrange

import (
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"
)

func TestRangeHoldsExactlyTheListedKeys(t *testing.T) {
	text := rapid.StringOfN(rapid.RuneFrom([]rune("\x01ab\x7f\u0080\ud7ff\ue000\ufffd\U0010ffff")), 0, 3, -1)
	rapid.Check(t, func(t *rapid.T) {
		prefix := text.Draw(t, "prefix")
		after := text.Draw(t, "after")
		start := Start(prefix, after)
		end, bounded := End(prefix)
		if !utf8.ValidString(end) {
			t.Fatalf("the end %q is not UTF-8", end)
		}
		for _, key := range []string{text.Draw(t, "key"), prefix + text.Draw(t, "rest"), after, after + "\x01", end} {
			want := strings.HasPrefix(key, prefix) && key > after
			if got := key >= start && (!bounded || key < end); got != want {
				t.Fatalf("%q in [%q, %q) = %v", key, start, end, got)
			}
		}
	})
}
