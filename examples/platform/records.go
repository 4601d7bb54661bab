package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"strings"

	"github.com/mcpguard-go/mcpguard/state"
)

type record struct {
	ID    string          `json:"id"`
	Value json.RawMessage `json:"record"`
}

func (a app) recordOf(item state.Item) record {
	return record{strings.TrimPrefix(item.Key, a.recordPrefix()), item.Value}
}

func (h hub) records(ctx context.Context, in input) (any, error) {
	if len(in.ID) > maxTextBytes {
		return nil, invalidf("an id has at most %d bytes", maxTextBytes)
	}
	found, err := loadApp(ctx, in.App)
	if err != nil {
		return nil, err
	}
	if in.Action == "query" {
		return queryRecords(ctx, found, in)
	}
	if err := found.checkManager(ctx); err != nil {
		return nil, err
	}
	if found.Archived {
		return nil, failf("app %q is archived; unarchive it to change its records", in.App)
	}
	result, err := writeRecords(ctx, found, in)
	if err != nil {
		return nil, err
	}
	return result, h.announce(ctx, in.App)
}

func queryRecords(ctx context.Context, of app, in input) (any, error) {
	if in.ID != "" {
		found := record{ID: in.ID}
		err := state.For(ctx).Get(ctx, of.recordPrefix()+in.ID, &found.Value)
		if errors.Is(err, state.ErrNotFound) {
			err = failf("record %q not found", in.ID)
		}
		return found, err
	}
	page, err := state.For(ctx).List(ctx, of.recordPrefix(), in.Cursor, 0)
	records := make([]record, len(page.Items))
	for i, item := range page.Items {
		records[i] = of.recordOf(item)
	}
	return struct {
		Records    []record `json:"records"`
		NextCursor string   `json:"nextCursor,omitempty"`
	}{records, page.NextCursor}, err
}

func writeRecords(ctx context.Context, of app, in input) (any, error) {
	switch {
	case in.Action == "bulk_insert":
		return bulkInsert(ctx, of, in.Record)
	case in.Action != "insert" && in.ID == "":
		return nil, invalidf("%s needs an id", in.Action)
	case in.Action == "delete":
		return object{"deleted": in.ID}, state.For(ctx).Delete(ctx, of.recordPrefix()+in.ID)
	case !isObject(in.Record):
		return nil, invalidf("record must be an object")
	}
	id := cmp.Or(in.ID, rand.Text())
	_, err := state.Update(ctx, state.For(ctx), of.recordPrefix()+id, func(_ json.RawMessage, found bool) (json.RawMessage, error) {
		switch {
		case found && in.Action == "insert":
			return nil, failf("record %q already exists", id)
		case !found && in.Action == "update":
			return nil, failf("record %q not found", id)
		}
		return in.Record, nil
	})
	return object{"id": id}, err
}

// bulkInsert stores all of the records or none, each under a new ID.
func bulkInsert(ctx context.Context, of app, given json.RawMessage) (any, error) {
	var values []json.RawMessage
	if isObject(given) {
		values = append(values, given)
	} else if json.Unmarshal(given, &values) != nil || len(values) == 0 {
		return nil, invalidf("record must be an array of one or more objects")
	}
	ids := make([]string, len(values))
	batch := map[string]any{}
	for i, value := range values {
		if !isObject(value) {
			return nil, invalidf("record[%d] must be an object", i)
		}
		ids[i] = rand.Text()
		batch[of.recordPrefix()+ids[i]] = value
	}
	return object{"ids": ids}, state.For(ctx).SetMany(ctx, batch)
}

func isObject(value json.RawMessage) bool { return bytes.HasPrefix(value, []byte("{")) }

// eachRecord stops at the first error, and as soon as ctx ends.
func eachRecord(ctx context.Context, of app, visit func(record) error) error {
	for item, err := range state.For(ctx).All(ctx, of.recordPrefix()) {
		if err := cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
		if err := visit(of.recordOf(item)); err != nil {
			return err
		}
	}
	return nil
}

func deleteRecords(ctx context.Context, of app) error {
	for {
		page, err := state.For(ctx).List(ctx, of.recordPrefix(), "", 1000)
		if err != nil || len(page.Items) == 0 {
			return err
		}
		keys := make([]string, len(page.Items))
		for i, item := range page.Items {
			keys[i] = item.Key
		}
		if err := state.For(ctx).DeleteMany(ctx, keys...); err != nil {
			return err
		}
	}
}
