package state

import (
	"strings"
	"unicode/utf8"

	"github.com/mcpguard-go/mcpguard/auth"
)

const (
	maxKeyBytes      = 1024
	maxValueBytes    = 1 << 20
	maxBatchItems    = 1000
	maxBatchBytes    = 16 << 20
	defaultPageItems = 100
	maxPageItems     = 1000
	maxPageBytes     = 4 << 20
)

func checkKey(key string) error {
	if key == "" {
		return refusal(auth.ReasonInvalidArguments, "a key must not be empty")
	}
	return checkKeyText("key", key)
}

// checkKeyText applies the rules that keys and prefixes share. what is "key" or "prefix",
// for the error message.
func checkKeyText(what, text string) error {
	switch {
	case len(text) > maxKeyBytes:
		return refusal(auth.ReasonInvalidArguments, "a %s has at most %d bytes, and this one has %d", what, maxKeyBytes, len(text))
	case !utf8.ValidString(text) || strings.ContainsRune(text, 0):
		return refusal(auth.ReasonInvalidArguments, "a %s must be valid UTF-8 without NUL", what)
	}
	return nil
}

func checkBatchItems(count int) error {
	if count > maxBatchItems {
		return refusal(auth.ReasonTooLarge, "a batch has at most %d items, and this one has %d", maxBatchItems, count)
	}
	return nil
}

func checkBatchBytes(size int) error {
	if size > maxBatchBytes {
		return refusal(auth.ReasonTooLarge, "a batch has at most %d bytes of keys and values", maxBatchBytes)
	}
	return nil
}

func pageItems(limit int) (int, error) {
	switch {
	case limit < 0:
		return 0, refusal(auth.ReasonInvalidArguments, "a list's limit must not be negative; 0 means %d", defaultPageItems)
	case limit == 0:
		return defaultPageItems, nil
	}
	return min(limit, maxPageItems), nil
}
