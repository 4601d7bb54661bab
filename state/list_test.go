package state_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/state"
)

func TestPageSizes(t *testing.T) {
	for _, test := range []struct {
		items, valueBytes, limit int
		want                     []int
	}{
		{0, 1, 0, []int{0}},
		{200, 1, 0, []int{100, 100}},
		{68, 1, 34, []int{34, 34}},
		{3, 1, 1, []int{1, 1, 1}},
		{1001, 1, 5000, []int{1000, 1}},
		{6, 1_000_000, 0, []int{4, 2}},
	} {
		ctx := newContext(t, "")
		view := state.For(ctx)
		for key, value := range numbered(test.items, strings.Repeat("v", test.valueBytes)) {
			must(t, view.Set(ctx, key, value))
		}
		must(t, view.Set(ctx, "other", 1))
		var sizes []int
		for cursor := ""; cursor != "" || sizes == nil; {
			page, err := view.List(ctx, "k", cursor, test.limit)
			must(t, err)
			sizes = append(sizes, len(page.Items))
			cursor = page.NextCursor
		}
		if !slices.Equal(sizes, test.want) {
			t.Errorf("%+v: got pages of %v", test, sizes)
		}
	}
}

func TestEmptyPageAsJSON(t *testing.T) {
	ctx := newContext(t, "")
	page, err := state.For(ctx).List(ctx, "", "", 0)
	must(t, err)
	if got, err := json.Marshal(page); err != nil || string(got) != `{"items":[]}` {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestCursorIsBoundToItsList(t *testing.T) {
	ctx := newContext(t, "")
	view := state.For(ctx)
	must(t, view.SetMany(ctx, numbered(3, 1)))
	page, err := view.List(ctx, "k", "", 1)
	must(t, err)
	cursor := page.NextCursor
	for _, err := range []error{
		errorOf(state.For(as(ctx, "other", "ann")).List(ctx, "k", cursor, 1)),
		errorOf(state.ForUser(ctx).List(ctx, "k", cursor, 1)),
		errorOf(view.List(ctx, "k0", cursor, 1)),
		errorOf(view.List(ctx, "k", cursor[:len(cursor)-2], 1)),
		errorOf(view.List(ctx, "k", "B"+cursor[1:], 1)),
		errorOf(view.List(ctx, "k", "not a cursor", 1)),
	} {
		wantRefusal(t, err, auth.ReasonInvalidArguments, "cursor")
	}
}

func TestAllAllowsWritesAndBreak(t *testing.T) {
	ctx := newContext(t, "")
	view := state.For(ctx)
	must(t, view.SetMany(ctx, numbered(250, 1)))
	seen := 0
	for item, err := range view.All(ctx, "k") {
		if want := fmt.Sprintf("k%04d", seen); err != nil || item.Key != want {
			t.Fatalf("got %q, %v; want %q", item.Key, err, want)
		}
		must(t, view.Delete(ctx, item.Key))
		seen++
		if seen == 249 {
			break
		}
	}
	wantAbsent(ctx, t, view, "k0248")
	wantValue(ctx, t, view, "k0249", 1)
}
