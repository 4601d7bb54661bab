// Package keyrange turns the arguments of a store's List into a range of keys,
// so that a driver scans an index and no character acts as a wildcard.
//
// Keys are UTF-8 without NUL and are compared byte by byte. The bounds follow the same
// rules, because some databases accept no other text.
package keyrange

import "unicode/utf8"

// Start returns the inclusive lower bound of the keys that start with prefix and sort after after.
func Start(prefix, after string) string {
	if after < prefix {
		return prefix
	}
	return after + "\x01"
}

// End returns the exclusive upper bound of the keys that start with prefix,
// and false if no key sorts after them.
func End(prefix string) (string, bool) {
	for prefix != "" {
		last, size := utf8.DecodeLastRuneInString(prefix)
		prefix = prefix[:len(prefix)-size]
		for next := last + 1; next <= utf8.MaxRune; next++ {
			if utf8.ValidRune(next) { // steps over the surrogates
				return prefix + string(next), true
			}
		}
	}
	return "", false
}
