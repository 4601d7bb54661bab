package mcpguard

import (
	"context"
	"errors"

	"github.com/mcpguard-go/mcpguard/internal/observe"
	"github.com/mcpguard-go/mcpguard/state"
)

// observedStore reports each operation of a store.
type observedStore struct {
	state.Store
	observer observe.Func
}

func (s observedStore) Get(ctx context.Context, space, key string) (state.Record, error) {
	ctx, done := s.observer(ctx, observe.StoreGet)
	record, err := s.Store.Get(ctx, space, key)
	done(storeOutcome(err))
	return record, err
}

func (s observedStore) List(ctx context.Context, space, prefix, after string, limit int) ([]state.Record, error) {
	ctx, done := s.observer(ctx, observe.StoreList)
	records, err := s.Store.List(ctx, space, prefix, after, limit)
	done(storeOutcome(err))
	return records, err
}

func (s observedStore) Write(ctx context.Context, space string, writes ...state.Write) error {
	ctx, done := s.observer(ctx, observe.StoreWrite)
	err := s.Store.Write(ctx, space, writes...)
	done(storeOutcome(err))
	return err
}

// Volatile passes on whether the store forgets everything with the process.
func (s observedStore) Volatile() bool {
	memory, ok := s.Store.(state.VolatileStore)
	return ok && memory.Volatile()
}

func storeOutcome(err error) string {
	switch {
	case err == nil:
		return observe.OK
	case errors.Is(err, state.ErrNotFound):
		return observe.NotFound
	case errors.Is(err, state.ErrConflict):
		return observe.Conflict
	}
	return observe.Failed
}
