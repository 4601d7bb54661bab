// Package record keeps the library's own records in a state.Store, as versioned JSON.
package record

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/mcpguard-go/mcpguard/state"
)

// format is the first byte of every record. JSON follows.
const format = '1'

// Table is one space of records of one type.
type Table[T any] struct {
	Store state.Store
	Space string
}

// Row is a record as it was read.
type Row[T any] struct {
	Key     string
	Value   T
	Expires time.Time

	stored []byte
}

// Get returns a record, or state.ErrNotFound.
func (t Table[T]) Get(ctx context.Context, key string) (*Row[T], error) {
	stored, err := t.Store.Get(ctx, t.Space, key)
	if err != nil {
		return nil, err
	}
	return t.decode(stored)
}

// List returns the first limit records whose keys start with prefix.
func (t Table[T]) List(ctx context.Context, prefix string, limit int) ([]*Row[T], error) {
	return t.page(ctx, prefix, "", limit)
}

// All returns every record of the space.
func (t Table[T]) All(ctx context.Context) (rows []*Row[T], err error) {
	const pageSize = 200
	for after := ""; ; after = rows[len(rows)-1].Key {
		page, err := t.page(ctx, "", after, pageSize)
		if err != nil {
			return nil, err
		}
		rows = append(rows, page...)
		if len(page) < pageSize {
			return rows, nil
		}
	}
}

func (t Table[T]) page(ctx context.Context, prefix, after string, limit int) ([]*Row[T], error) {
	stored, err := t.Store.List(ctx, t.Space, prefix, after, limit)
	rows := make([]*Row[T], len(stored))
	for i := 0; i < len(stored) && err == nil; i++ {
		rows[i], err = t.decode(stored[i])
	}
	if err != nil {
		return nil, err
	}
	return rows, nil
}

func (t Table[T]) decode(stored state.Record) (*Row[T], error) {
	row := &Row[T]{Key: stored.Key, Expires: stored.Expires, stored: stored.Value}
	if len(stored.Value) == 0 || stored.Value[0] != format {
		return nil, fmt.Errorf("a record in %s has a format that this release does not know; upgrade mcpguard", t.Space)
	}
	if json.Unmarshal(stored.Value[1:], &row.Value) != nil {
		return nil, fmt.Errorf("a record in %s is damaged", t.Space)
	}
	return row, nil
}

// Create adds a record, or returns state.ErrConflict if the key is taken.
func (t Table[T]) Create(ctx context.Context, key string, value T, expires time.Time) error {
	return t.Save(ctx, &Row[T]{Key: key, Value: value, Expires: expires})
}

// Save writes a row back, or returns state.ErrConflict if the record has changed since it was read.
func (t Table[T]) Save(ctx context.Context, row *Row[T]) error {
	encoded, err := json.Marshal(row.Value)
	if err != nil {
		return err
	}
	write := state.Write{
		Key:      row.Key,
		Value:    append([]byte{format}, encoded...),
		Expires:  row.Expires,
		IfValue:  row.stored,
		IfAbsent: row.stored == nil,
	}
	if err := t.Store.Write(ctx, t.Space, write); err != nil {
		return err
	}
	row.stored = write.Value
	return nil
}

// Take deletes a row, or returns state.ErrConflict if the record has been changed or
// deleted since it was read.
func (t Table[T]) Take(ctx context.Context, row *Row[T]) error {
	return t.Store.Write(ctx, t.Space, state.Write{Key: row.Key, Delete: true, IfValue: row.stored})
}

// Delete removes a record, if it is there.
func (t Table[T]) Delete(ctx context.Context, key string) error {
	return t.Store.Write(ctx, t.Space, state.Write{Key: key, Delete: true})
}

// Gone reports whether err means that a record is absent or was changed concurrently.
func Gone(err error) bool {
	return errors.Is(err, state.ErrNotFound) || errors.Is(err, state.ErrConflict)
}

// Retry calls change until it returns something other than state.ErrConflict, up to 200 times.
func Retry(ctx context.Context, change func() error) error {
	const attempts = 200
	for attempt := range attempts {
		if err := change(); !errors.Is(err, state.ErrConflict) {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(rand.N(time.Duration(attempt+1) * 200 * time.Microsecond)): //nolint:gosec // Only to spread the racers out.
		}
	}
	return errors.New("a record keeps changing")
}
