package mcpgo

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"
)

// Send has the server handle one request, under an ID that no other has.
func (s *Server) Send(ctx context.Context, method mcp.MCPMethod, params any) mcp.JSONRPCMessage {
	request, err := json.Marshal(mcp.JSONRPCRequest{
		JSONRPC: mcp.JSONRPC_VERSION,
		ID:      mcp.NewRequestId(rand.Text()),
		Request: mcp.Request{Method: string(method)},
		Params:  params,
	})
	if err != nil {
		return nil
	}
	return s.HandleMessage(ctx, request)
}

// eachPage lists from cursor on, for as long as visit returns a cursor. It fails if the server refuses a page.
func eachPage[Page any](ctx context.Context, s *Server, method mcp.MCPMethod, cursor mcp.Cursor, visit func(Page) mcp.Cursor) (ok bool) {
	for cursor != "" {
		response, _ := s.Send(ctx, method, mcp.PaginatedParams{Cursor: cursor}).(mcp.JSONRPCResponse)
		page, ok := response.Result.(Page)
		if !ok {
			return false
		}
		cursor = visit(page)
	}
	return true
}

// CursorAfter returns the cursor of the page that follows an item: its name and, for a resource, its URI.
func CursorAfter(position ...string) mcp.Cursor {
	encoded := make([]string, len(position))
	for i, part := range position {
		encoded[i] = base64.StdEncoding.EncodeToString([]byte(part))
	}
	return mcp.Cursor(strings.Join(encoded, "."))
}

// NameIn returns the name that a cursor from CursorAfter holds.
func NameIn(cursor mcp.Cursor) string {
	encoded, _, _ := strings.Cut(string(cursor), ".")
	name, _ := base64.StdEncoding.DecodeString(encoded) // mcp-go has refused a malformed one.
	return string(name)
}

// PageSize returns WithPaginationLimit's limit, or 0 for none.
func (s *Server) PageSize() int {
	if *s.pageSize == nil {
		return 0
	}
	return max(**s.pageSize, 0)
}

// FilterPage drops from page the items that shows refuses. It refills the page from the next ones and makes a
// new cursor, since the page's length and mcp-go's cursor would both reveal hidden items.
// It reports whether the server gave it every page that it needed.
func FilterPage[Page, Item any](ctx context.Context, s *Server, method mcp.MCPMethod, page *Page,
	parts func(*Page) (*[]Item, *mcp.Cursor), shows func(Item) bool, cursorAfter func(Item) mcp.Cursor,
) (ok bool) {
	items, cursor := parts(page)
	size := max(len(*items), 1)
	shown := []Item{}
	collect := func(from Page) mcp.Cursor {
		items, next := parts(&from)
		for _, item := range *items {
			if shows(item) {
				shown = append(shown, item)
			}
		}
		if len(shown) > size {
			return ""
		}
		return *next
	}
	ok = eachPage(ctx, s, method, collect(*page), collect)
	*items = shown
	*cursor = ""
	if len(shown) > size {
		*items = shown[:size]
		*cursor = cursorAfter(shown[size-1])
	}
	return ok
}
