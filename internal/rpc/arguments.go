package rpc

import (
	"errors"
	"hash/maphash"
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/mcpguard-go/mcpguard/auth"
)

// CheckArguments refuses top-level arguments that a handler could read in two
// ways. A map matches names exactly, and encoding/json matches a struct's fields
// in any case. With {"team":"a","TEAM":"b"}, or with "TEAM" alone, a rule and its
// handler could therefore see different teams.
func CheckArguments(arguments []byte, schema Schema) error {
	if IsNull(arguments) {
		return nil
	}
	var few [16]uint64
	names := nameHasher{declared: schema.names}
	hashes := few[:0]
	err := Members(arguments, func(name, _ []byte) error {
		hash, err := names.hash(name)
		hashes = append(hashes, hash)
		return err
	})
	if err == nil && repeats(hashes) {
		return Refusef(auth.ReasonInvalidArguments, "an argument is given twice, perhaps in another case")
	}
	if errors.Is(err, ErrTooDeep) {
		return Refusef(auth.ReasonTooLarge, "the arguments are %v", err)
	}
	return badParams(err, "arguments must be an object")
}

// Unambiguous reports whether decoded arguments would pass CheckArguments.
func Unambiguous(arguments map[string]any, schema Schema) bool {
	var few [16]uint64
	names := nameHasher{declared: schema.names}
	hashes := slices.Grow(few[:0], len(arguments))
	for name := range arguments {
		hash, err := names.hash([]byte(name))
		if err != nil {
			return false
		}
		hashes = append(hashes, hash)
	}
	return !repeats(hashes)
}

func repeats(hashes []uint64) bool {
	// Sorting thousands of hashes would slow the call, so most are ruled out first.
	if len(hashes) > 64 {
		hashes = sharingLowBits(hashes)
	}
	slices.Sort(hashes)
	return len(slices.Compact(hashes)) < len(hashes)
}

// sharingLowBits keeps the hashes that share their low 16 bits with another hash.
// It is not inlined, since its tables would then grow the stack of every call.
//
//go:noinline
func sharingLowBits(hashes []uint64) []uint64 {
	var seen, shared [1 << 10]uint64
	place := func(hash uint64) (word, bit uint64) { return hash >> 6 % (1 << 10), 1 << (hash % 64) }
	for _, hash := range hashes {
		word, bit := place(hash)
		shared[word] |= seen[word] & bit
		seen[word] |= bit
	}
	return slices.DeleteFunc(hashes, func(hash uint64) bool {
		word, bit := place(hash)
		return shared[word]&bit == 0
	})
}

// nameHasher gives one hash to the names that a handler could confuse.
type nameHasher struct {
	declared map[string]any
	// variants holds the declared names by their hash in any case. It is filled when a name is not among them.
	variants map[uint64]string
}

// hash refuses a declared name in another case.
func (h *nameHasher) hash(name []byte) (uint64, error) {
	// A schema may declare both "n" and "N"; then only a true repeat is ambiguous.
	if _, exact := h.declared[string(name)]; exact {
		return ^maphash.Bytes(seed, name), nil
	}
	if h.variants == nil {
		h.variants = map[uint64]string{}
		for property := range h.declared {
			h.variants[hashInAnyCase([]byte(property))] = property
		}
	}
	hash := hashInAnyCase(name)
	if property, ok := h.variants[hash]; ok {
		return 0, Refusef(auth.ReasonInvalidArguments, "the argument %q must be spelled %q", string(name), property)
	}
	return hash, nil
}

// Names are compared by a 64-bit hash under a secret seed. A collision could only refuse a call.
var seed = maphash.MakeSeed()

func hashInAnyCase(name []byte) uint64 {
	var short [64]byte
	folded := short[:0]
	for _, r := range string(name) {
		switch {
		case 'a' <= r && r <= 'z':
			r -= 'a' - 'A'
		case r >= utf8.RuneSelf:
			r = foldRune(r)
		}
		folded = utf8.AppendRune(folded, r)
	}
	return maphash.Bytes(seed, folded)
}

// foldRune maps all runes that are equal but for case to the least of them.
func foldRune(r rune) rune {
	least := r
	for next := unicode.SimpleFold(r); next != r; next = unicode.SimpleFold(next) {
		least = min(least, next)
	}
	return least
}
