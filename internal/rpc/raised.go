// Package raised remembers the errors that this library gave a handler.
//
// mcp-go's typed handlers flatten an error into the text of a result. With
// this record the wrapper can still answer with the right code and status.
package rpc

import (
	"context"
	"slices"
	"strings"
	"sync"
)

// A handler may probe in a loop; only its last errors can be the one it returned.
const maxKept = 8

// RaisedErrors is the record of one call. The zero value is ready to use.
type RaisedErrors struct {
	mu   sync.Mutex
	kept []error
}

// RaisedKey is the context key under which a call's *Errors is found.
type RaisedKey struct{}

// Raise records err for the call that ctx belongs to, if any, and returns it.
func Raise(ctx context.Context, err error) error {
	record, ok := ctx.Value(RaisedKey{}).(*RaisedErrors)
	if !ok || err == nil {
		return err
	}
	record.mu.Lock()
	defer record.mu.Unlock()
	if len(record.kept) == maxKept {
		record.kept = slices.Delete(record.kept, 0, 1)
	}
	record.kept = append(record.kept, err)
	return err
}

// QuotedIn returns the latest recorded error whose message is part of text, or nil.
func (e *RaisedErrors) QuotedIn(text string) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, err := range slices.Backward(e.kept) {
		if strings.Contains(text, err.Error()) {
			return err
		}
	}
	return nil
}
