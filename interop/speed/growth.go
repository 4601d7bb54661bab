package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"

	"github.com/mcpguard-go/mcpguard/state"
)

const (
	space, keyPrefix    = "speed", "item:"
	pageSize, batchSize = 100, 1000
)

var storedValue = []byte(`{"title":"A small record","done":false}`)

func keyAt(i int) string { return fmt.Sprintf("%s%09d", keyPrefix, i) }

// filled is a store that holds the first size keys.
type filled struct {
	state.Store
	size int
}

func (b *bench) storeGrowth(ctx context.Context) error {
	return b.eachStore("Get and a list page", func(store string) error {
		return withFilled(ctx, store, b.keys/10, func(small filled) error {
			return withFilled(ctx, store, b.keys, func(large filled) error {
				runtime.GC() // The garbage from filling the stores must not be collected during the rounds.
				if err := b.compareSizes(ctx, "Get, "+store, filled.get, small, large); err != nil {
					return err
				}
				return b.compareSizes(ctx, fmt.Sprintf("A list page of %d, %s", pageSize, store), filled.page, small, large)
			})
		})
	})
}

func (b *bench) compareSizes(ctx context.Context, title string, read func(filled, context.Context) error, stores ...filled) error {
	costs, err := interleave(ctx, b.rounds, len(stores), func(_, i int) (float64, error) {
		return secondsEach(b.turn, func() error { return read(stores[i], ctx) })
	})
	if err != nil {
		return err
	}
	b.report(ratioRow(fmt.Sprintf("%s: time at %d keys over %d", title, stores[1].size, stores[0].size), costs[1].over(costs[0]), within(1.5),
		fmt.Sprintf("%.1f µs and %.1f µs, at random keys", 1e6*costs[1].median(), 1e6*costs[0].median())))
	return nil
}

func withFilled(ctx context.Context, kind string, size int, use func(filled) error) (err error) {
	stateURL, remove, err := scratchStore(ctx, kind)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, remove()) }()
	store, err := state.Open(ctx, stateURL)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	for from := 0; from < size; from += batchSize {
		writes := make([]state.Write, min(batchSize, size-from))
		for i := range writes {
			writes[i] = state.Write{Key: keyAt(from + i), Value: storedValue}
		}
		// A write that was cut short could be applied after the store has been removed.
		if err := errors.Join(store.Write(context.WithoutCancel(ctx), space, writes...), ctx.Err()); err != nil {
			return err
		}
	}
	return use(filled{store, size})
}

func (f filled) get(ctx context.Context) error {
	record, err := f.Get(ctx, space, keyAt(rand.IntN(f.size))) //nolint:gosec // Not a secret.
	if err == nil && string(record.Value) != string(storedValue) {
		return fmt.Errorf("%s holds %q", record.Key, record.Value)
	}
	return err
}

func (f filled) page(ctx context.Context) error {
	after := rand.IntN(f.size - pageSize) //nolint:gosec // Not a secret.
	records, err := f.List(ctx, space, keyPrefix, keyAt(after), pageSize)
	if err == nil && (len(records) != pageSize || records[pageSize-1].Key != keyAt(after+pageSize)) {
		return fmt.Errorf("the page after %s is wrong", keyAt(after))
	}
	return err
}
