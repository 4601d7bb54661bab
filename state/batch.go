package state

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// GetMany returns the items that exist among keys, each once, in the order of keys. It
// reads them one by one, so the result is not a consistent snapshot.
func (v View) GetMany(ctx context.Context, keys ...string) ([]Item, error) {
	items, err := v.getMany(ctx, keys)
	return items, rpc.Raise(ctx, err)
}

// SetMany stores all of values, or none of them.
func (v View) SetMany(ctx context.Context, values map[string]any, opts ...Option) error {
	return rpc.Raise(ctx, v.setMany(ctx, values, opts))
}

// DeleteMany removes all of keys, or none of them. An absent key is not an error.
func (v View) DeleteMany(ctx context.Context, keys ...string) error {
	if err := v.checkBatch(keys); err != nil {
		return rpc.Raise(ctx, err)
	}
	writes := make([]Write, 0, len(keys))
	for _, key := range slices.Compact(slices.Sorted(slices.Values(keys))) {
		writes = append(writes, Write{Key: v.keyPrefix + key, Delete: true})
	}
	return rpc.Raise(ctx, v.write(ctx, writes...))
}

func (v View) getMany(ctx context.Context, keys []string) ([]Item, error) {
	if err := v.checkBatch(keys); err != nil {
		return nil, err
	}
	items := make([]Item, 0, len(keys))
	size := 0
	seen := make(map[string]bool, len(keys))
	for _, key := range keys {
		if seen[key] {
			continue
		}
		seen[key] = true
		item, found, err := v.read(ctx, key)
		if err != nil {
			return nil, err
		}
		if !found {
			continue
		}
		size += item.size()
		if err := checkBatchBytes(size); err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}

func (v View) setMany(ctx context.Context, values map[string]any, opts []Option) error {
	// Sorting makes the error deterministic when several items are invalid.
	keys := slices.Sorted(maps.Keys(values))
	if err := v.checkBatch(keys); err != nil {
		return err
	}
	options, err := applyOptions(opts)
	if err != nil {
		return err
	}
	expires := options.expiry(ctx, time.Time{})
	writes := make([]Write, len(keys))
	size := 0
	for i, key := range keys {
		writes[i], err = v.newWrite(key, values[key], expires)
		if err != nil {
			return err
		}
		// The format byte is not counted, as in GetMany.
		size += len(key) + len(writes[i].Value) - 1
		if err := checkBatchBytes(size); err != nil {
			return err
		}
	}
	return v.write(ctx, writes...)
}

func (v View) checkBatch(keys []string) error {
	if err := v.check(); err != nil {
		return err
	}
	for _, key := range keys {
		if err := checkKey(key); err != nil {
			return err
		}
	}
	return checkBatchItems(len(keys))
}
