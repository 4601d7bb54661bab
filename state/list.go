package state

import (
	"context"
	"iter"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// recordsPerFetch bounds the memory that a page of large values takes before
// its byte limit is noticed. Three fetches cover a default page.
const recordsPerFetch = 34

// Page is a part of a list.
type Page struct {
	// Items is never nil.
	Items []Item `json:"items"`
	// NextCursor asks List for the next page. It is empty on the last one.
	NextCursor string `json:"nextCursor,omitempty"`
}

// List returns the items whose keys start with prefix, in byte order of the keys. cursor
// is empty for the first page. For a later page it is the NextCursor that the same view
// returned for the same prefix. Cursors stay valid across restarts.
//
// A limit of 0 means 100, and one above 1,000 means 1,000. A page also ends at
// 4 MiB, so only an empty NextCursor marks the end of the list.
func (v View) List(ctx context.Context, prefix, cursor string, limit int) (Page, error) {
	page, err := v.list(ctx, prefix, cursor, limit)
	if err != nil {
		return Page{Items: []Item{}}, rpc.Raise(ctx, err)
	}
	return page, nil
}

// All yields every item whose key starts with prefix, in the order of List.
// An error is the last thing it yields. It reads a page at a time and holds no
// lock, so the loop's body may write.
func (v View) All(ctx context.Context, prefix string) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		for cursor := ""; ; {
			page, err := v.List(ctx, prefix, cursor, 0)
			if err != nil {
				yield(Item{}, err)
				return
			}
			for _, item := range page.Items {
				if !yield(item, nil) {
					return
				}
			}
			cursor = page.NextCursor
			if cursor == "" {
				return
			}
		}
	}
}

func (v View) list(ctx context.Context, prefix, cursor string, limit int) (Page, error) {
	if err := v.check(); err != nil {
		return Page{}, err
	}
	if err := checkKeyText("prefix", prefix); err != nil {
		return Page{}, err
	}
	limit, err := pageItems(limit)
	if err != nil {
		return Page{}, err
	}
	after, err := v.decodeCursor(prefix, cursor)
	if err != nil {
		return Page{}, err
	}
	return v.fillPage(ctx, prefix, after, limit)
}

func (v View) fillPage(ctx context.Context, prefix, after string, limit int) (Page, error) {
	items := []Item{}
	size := 0
	for {
		// One record past the page shows whether there is a next one.
		wanted := min(limit-len(items)+1, recordsPerFetch)
		records, err := v.store.List(ctx, v.space, v.keyPrefix+prefix, v.keyPrefix+after, wanted)
		if err != nil {
			return Page{}, storeFailure(err)
		}
		for _, record := range records {
			key := strings.TrimPrefix(record.Key, v.keyPrefix)
			size += len(key) + len(record.Value)
			overByteLimit := len(items) > 0 && size > maxPageBytes
			if len(items) == limit || overByteLimit {
				return Page{Items: items, NextCursor: v.encodeCursor(prefix, after)}, nil
			}
			item, err := itemFrom(key, record.Value)
			if err != nil {
				return Page{}, err
			}
			items = append(items, item)
			after = key
		}
		if len(records) < wanted {
			return Page{Items: items}, nil
		}
	}
}
