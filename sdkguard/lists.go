package sdkguard

import (
	"context"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// maxListPages bounds the pages that the guard reads to filter one list.
const maxListPages = 10_000

// list describes one of the four lists, whose requests have Params and whose pages are Results of Items.
type list[Params, Result, Item any] struct {
	kind   rpc.Kind
	cursor func(*Params) *string
	parts  func(*Result) (items *[]*Item, nextCursor *string)
	name   func(*Item) string
}

var (
	toolList = list[mcp.ListToolsParams, mcp.ListToolsResult, mcp.Tool]{
		kind:   rpc.Tool,
		cursor: func(p *mcp.ListToolsParams) *string { return &p.Cursor },
		parts:  func(r *mcp.ListToolsResult) (*[]*mcp.Tool, *string) { return &r.Tools, &r.NextCursor },
		name:   func(t *mcp.Tool) string { return t.Name },
	}
	promptList = list[mcp.ListPromptsParams, mcp.ListPromptsResult, mcp.Prompt]{
		kind:   rpc.Prompt,
		cursor: func(p *mcp.ListPromptsParams) *string { return &p.Cursor },
		parts:  func(r *mcp.ListPromptsResult) (*[]*mcp.Prompt, *string) { return &r.Prompts, &r.NextCursor },
		name:   func(p *mcp.Prompt) string { return p.Name },
	}
	resourceList = list[mcp.ListResourcesParams, mcp.ListResourcesResult, mcp.Resource]{
		kind:   rpc.Resource,
		cursor: func(p *mcp.ListResourcesParams) *string { return &p.Cursor },
		parts:  func(r *mcp.ListResourcesResult) (*[]*mcp.Resource, *string) { return &r.Resources, &r.NextCursor },
		name:   func(r *mcp.Resource) string { return r.URI },
	}
	templateList = list[mcp.ListResourceTemplatesParams, mcp.ListResourceTemplatesResult, mcp.ResourceTemplate]{
		kind:   rpc.Resource,
		cursor: func(p *mcp.ListResourceTemplatesParams) *string { return &p.Cursor },
		parts: func(r *mcp.ListResourceTemplatesResult) (*[]*mcp.ResourceTemplate, *string) {
			return &r.ResourceTemplates, &r.NextCursor
		},
		name: func(t *mcp.ResourceTemplate) string { return t.URITemplate },
	}
)

// filterList answers a request for a list with the items that the caller may see.
func (a *adapter) filterList(ctx context.Context, method string, request mcp.Request, next mcp.MethodHandler) (mcp.Result, error) {
	handle := func(page mcp.Request) (mcp.Result, error) { return next(ctx, method, page) }
	switch request := request.(type) {
	case *mcp.ListToolsRequest:
		return filtered(ctx, a.policy, toolList, request, handle)
	case *mcp.ListPromptsRequest:
		return filtered(ctx, a.policy, promptList, request, handle)
	case *mcp.ListResourcesRequest:
		return filtered(ctx, a.policy, resourceList, request, handle)
	default:
		return filtered(ctx, a.policy, templateList, request.(*mcp.ListResourceTemplatesRequest), handle)
	}
}

// filtered reads the whole list, drops what the caller may not see, and pages the rest anew.
// The SDK's cursors and the lengths of its pages would both reveal hidden items.
func filtered[P interface {
	*Params
	mcp.Params
}, Params, Result, Item any](
	ctx context.Context, p *policy.Policy, l list[Params, Result, Item], request *mcp.ServerRequest[P], handle func(mcp.Request) (mcp.Result, error),
) (*Result, error) {
	var params Params
	if request.Params != nil {
		params = *request.Params
	}
	after, ok := nameInCursor(*l.cursor(&params))
	if !ok {
		return nil, rpc.Refusef(auth.ReasonInvalidArguments, "the cursor is not from this list; start again without one")
	}
	first, all, pageSize, err := l.readAll(func(cursor string) (mcp.Result, error) {
		page := *request
		page.Params = new(params)
		*l.cursor(page.Params) = cursor
		return handle(&page)
	})
	if err != nil {
		return nil, err
	}
	shown := slices.DeleteFunc(all, func(item *Item) bool {
		return item == nil || l.name(item) <= after || !p.Shows(ctx, l.kind, l.name(item))
	})
	items, cursor := l.parts(&first)
	*items = shown
	*cursor = ""
	if pageSize > 0 {
		slices.SortStableFunc(shown, func(a, b *Item) int { return strings.Compare(l.name(a), l.name(b)) })
	}
	if pageSize > 0 && len(shown) > pageSize {
		*items = shown[:pageSize]
		*cursor = cursorAfter(l.name(shown[pageSize-1]))
	}
	return &first, nil
}

// readAll returns a copy of the first page and the items of all pages. pageSize is 0 if there was only one.
func (l list[Params, Result, Item]) readAll(fetch func(cursor string) (mcp.Result, error)) (first Result, all []*Item, pageSize int, _ error) {
	all = []*Item{}
	cursor := ""
	for i := range maxListPages {
		result, err := fetch(cursor)
		if err != nil {
			return first, nil, 0, err
		}
		page, _ := any(result).(*Result)
		if page == nil {
			break
		}
		if i == 0 {
			first = *page
		}
		items, next := l.parts(page)
		all = append(all, *items...)
		if *next == "" {
			return first, all, pageSize, nil
		}
		pageSize = max(pageSize, len(*items), 1)
		cursor = *next
	}
	return first, nil, 0, rpc.UnreadableList()
}

// cursorPrefix marks a filtered list's cursor, and gives its format a version.
const cursorPrefix = "f1."

func cursorAfter(name string) string {
	return cursorPrefix + base64.RawURLEncoding.EncodeToString([]byte(name))
}

func nameInCursor(cursor string) (name string, ok bool) {
	encoded, ours := strings.CutPrefix(cursor, cursorPrefix)
	decoded, err := base64.RawURLEncoding.DecodeString(encoded)
	return string(decoded), cursor == "" || ours && err == nil
}
