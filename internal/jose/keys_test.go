package jose

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
)

func filled(n int) string { return encoding.EncodeToString(bytes.Repeat([]byte{0xff}, n)) }

func rsaKey(size int, more string) string {
	return fmt.Sprintf(`{"kty":"RSA","e":"AQAB","n":%q%s}`, filled(size), more)
}

func setOf(t *testing.T, keys ...string) KeySet {
	t.Helper()
	set, err := ParseKeySet([]byte(`{"keys":[` + strings.Join(keys, ",") + `]}`))
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func TestUnusableKeysAreLeftOut(t *testing.T) {
	for _, key := range []string{
		`null`, `7`, `{"kty":"new"}`, `{"kty":"RSA"}`, `{"kty":"oct","k":"AAAA"}`,
		rsaKey(128, ""), rsaKey(1025, ""), rsaKey(256, `,"use":"enc"`), rsaKey(256, `,"key_ops":["encrypt"]`),
		rsaKey(256, `,"alg":"HS256"`), rsaKey(256, `,"alg":"RSA-OAEP"`),
		fmt.Sprintf(`{"kty":"OKP","crv":"X25519","x":%q}`, filled(32)),
		fmt.Sprintf(`{"kty":"OKP","crv":"Ed25519","x":%q}`, filled(31)),
		fmt.Sprintf(`{"kty":"EC","crv":"P-256","x":%[1]q,"y":%[1]q}`, filled(32)),
		fmt.Sprintf(`{"kty":"EC","crv":"P-256","x":%[1]q,"y":%[1]q}`, filled(40)),
	} {
		if set := setOf(t, key, rsaKey(256, `,"kid":"good"`)); len(set) != 1 || set[0].id != "good" {
			t.Errorf("%.80s: %d keys are usable, want the good one only", key, len(set))
		}
	}
	if _, err := ParseKeySet([]byte(`{"keys":[` + strings.Repeat("{},", maxKeys) + `{}]}`)); err == nil {
		t.Error("accepted too many keys")
	}
}

func TestKeyIsLimitedToItsDeclaredAlgorithm(t *testing.T) {
	open := setOf(t, rsaKey(256, ""))
	bound := setOf(t, rsaKey(256, `,"alg":"PS256"`))
	if !open[0].Suits("RS256") || open[0].Suits(HS256) || bound[0].Suits("RS256") || !bound[0].Suits("PS256") {
		t.Errorf("algorithms are %q and %q", open[0].algorithms, bound[0].algorithms)
	}
	if bound.Holds(open[0]) || !setOf(t, rsaKey(256, "")).Holds(open[0]) {
		t.Error("a key should be held only while its algorithms stay the same")
	}
}
