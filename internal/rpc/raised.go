package rpc

import (
	"context"
	"slices"
	"strings"
	"sync"
)

// A handler may make checks in a loop. The error that it returns is among the latest.
const maxKept = 8

// RaisedErrors holds the errors that this library has returned to a handler during one call.
//
// Handlers often turn an error into the text of a result, and mcp-go's typed
// handlers always do. The text is then the only way to recognize a refusal and
// give it its code and status. The call has failed either way.
type RaisedErrors struct {
	mu   sync.Mutex
	kept []error
}

// RaisedKey is the context key under which a call's *RaisedErrors is found.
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
