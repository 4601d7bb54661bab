package state

import (
	"context"
	"errors"
	"time"
)

// Errors with an exact meaning, for errors.Is. A Store's other errors mean
// that it could not be reached.
var (
	// ErrNotFound means that a key is absent or has expired.
	ErrNotFound = errors.New("state: key not found")
	// ErrConflict means that a Write's condition did not hold, and nothing was written.
	ErrConflict = errors.New("state: the record has changed")
	// ErrFull means that a write would exceed the store's limit, and nothing was written.
	ErrFull = errors.New("state: the store is full")
)

// Store keeps records by space and key. Handlers use For instead, which picks
// the space from the caller's tenant. Package statetest checks an implementation.
//
// Spaces and keys are non-empty UTF-8 without NUL, of at most 256 and 1,280
// bytes, and compare byte by byte. An expired record counts as absent in every
// method. A Store is safe for concurrent use, and shares no slice with its caller.
//
// A Store may also implement [VolatileStore].
type Store interface {
	// Get returns one record, or ErrNotFound.
	Get(ctx context.Context, space, key string) (Record, error)
	// List returns, in key order, the first limit records whose keys start
	// with prefix and sort after after. It returns fewer only when there are
	// no more. limit is positive.
	List(ctx context.Context, space, prefix, after string, limit int) ([]Record, error)
	// Write applies all of writes, whose keys differ, or none of them.
	// It returns ErrConflict when any condition does not hold.
	Write(ctx context.Context, space string, writes ...Write) error
	Close() error
}

// VolatileStore is an optional interface that a [Store] may implement to say that
// its records do not outlive the process. A Store without it is treated as
// persistent, so the OAuth proxy requires configured encryption keys for it.
// A Store that wraps another should forward this method.
type VolatileStore interface {
	// Volatile reports whether the records are lost when the process exits.
	Volatile() bool
}

// Record is a stored value.
type Record struct {
	Key   string
	Value []byte
	// Expires is zero if the record never expires. A store may round it down to a millisecond.
	Expires time.Time
}

// Write sets or deletes one record, optionally under a condition.
type Write struct {
	Key string
	// Value is not empty unless Delete is set.
	Value   []byte
	Expires time.Time
	// Delete removes the record. Removing an absent record is not an error.
	Delete bool

	// IfAbsent requires that there be no record.
	IfAbsent bool
	// IfValue, when not nil, requires that the record exist with exactly this value.
	IfValue []byte
}
