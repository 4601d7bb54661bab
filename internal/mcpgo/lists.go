package mcpgo

import (
	"context"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

func (a *Adapter) installListFilters() {
	server.WithToolFilter(a.filterTools)(a.server.MCPServer)
	server.WithPromptFilter(a.filterPrompts)(a.server.MCPServer)
}

// mcp-go also runs its filters on each call, just before it picks the handler. That is the
// last chance to adopt a task tool or to put the last middleware back in its place.

func (a *Adapter) filterTools(ctx context.Context, tools []mcp.Tool) []mcp.Tool {
	if a.unscreened(ctx) {
		return nil
	}
	a.server.ToolMiddleware.KeepLast()
	if len(tools) == 1 && tools[0].Execution != nil {
		a.adoptTaskTools()
	}
	if !a.filters(ctx, mcp.MethodToolsList) {
		return tools
	}
	return slices.DeleteFunc(slices.Clone(tools), func(t mcp.Tool) bool { return !a.policy.Shows(ctx, rpc.Tool, t.Name) })
}

func (a *Adapter) filterPrompts(ctx context.Context, prompts []mcp.Prompt) []mcp.Prompt {
	if a.unscreened(ctx) {
		return nil
	}
	a.server.PromptMiddleware.KeepLast()
	if !a.filters(ctx, mcp.MethodPromptsList) {
		return prompts
	}
	return slices.DeleteFunc(slices.Clone(prompts), func(p mcp.Prompt) bool { return !a.policy.Shows(ctx, rpc.Prompt, p.Name) })
}

// unscreened reports whether a request has bypassed the gate after WithHooks has replaced the guard's hooks.
func (a *Adapter) unscreened(ctx context.Context) bool {
	return a.BypassesGate(ctx) && a.server.HooksReplaced()
}

// filters reports whether this is a client's request for list, and one to filter.
// Filtering a call would turn its challenge into "not found".
func (a *Adapter) filters(ctx context.Context, list mcp.MCPMethod) bool {
	current := a.policy.Call(ctx)
	return owns(ctx, current) && current.Message.Method == string(list) && a.policy.FiltersList(ctx, current)
}

func (a *Adapter) addListHooks(hooks *server.Hooks) {
	hooks.AddAfterListTools(emptyOnBypass[mcp.ListToolsRequest](a, mcp.ListToolsResult{Tools: []mcp.Tool{}}))
	hooks.AddAfterListPrompts(emptyOnBypass[mcp.ListPromptsRequest](a, mcp.ListPromptsResult{Prompts: []mcp.Prompt{}}))
	hooks.AddAfterListResources(emptyOnBypass[mcp.ListResourcesRequest](a, mcp.ListResourcesResult{Resources: []mcp.Resource{}}))
	hooks.AddAfterListResourceTemplates(emptyOnBypass[mcp.ListResourceTemplatesRequest](a,
		mcp.ListResourceTemplatesResult{ResourceTemplates: []mcp.ResourceTemplate{}}))
	hooks.AddAfterListTasks(emptyOnBypass[mcp.ListTasksRequest](a, mcp.ListTasksResult{Tasks: []mcp.Task{}}))

	hooks.AddAfterListResources(func(ctx context.Context, _ any, _ *mcp.ListResourcesRequest, page *mcp.ListResourcesResult) {
		filterResources(ctx, a, mcp.MethodResourcesList, page,
			func(p *mcp.ListResourcesResult) (*[]mcp.Resource, *mcp.Cursor) { return &p.Resources, &p.NextCursor },
			func(r mcp.Resource) string { return r.URI })
	})
	hooks.AddAfterListResourceTemplates(func(ctx context.Context, _ any, _ *mcp.ListResourceTemplatesRequest, page *mcp.ListResourceTemplatesResult) {
		filterResources(ctx, a, mcp.MethodResourcesTemplatesList, page,
			func(p *mcp.ListResourceTemplatesResult) (*[]mcp.ResourceTemplate, *mcp.Cursor) {
				return &p.ResourceTemplates, &p.NextCursor
			},
			func(t mcp.ResourceTemplate) string { return t.URITemplate.Raw() })
	})
}

// emptyOnBypass returns a hook that replaces a list with empty if the request has bypassed the gate.
func emptyOnBypass[Request, List any](a *Adapter, empty List) func(context.Context, any, *Request, *List) {
	return func(ctx context.Context, _ any, _ *Request, list *List) {
		if a.server.Serves(ctx) && a.BypassesGate(ctx) {
			*list = empty
		}
	}
}

// filterResources filters a page of resources or templates, for which mcp-go has no filter.
func filterResources[Page any, Item mcp.Named](
	ctx context.Context, a *Adapter, list mcp.MCPMethod, page *Page, parts func(*Page) (*[]Item, *mcp.Cursor), uri func(Item) string,
) {
	if !a.filters(ctx, list) {
		return
	}
	shows := func(listed Item) bool { return a.policy.Shows(ctx, rpc.Resource, uri(listed)) }
	cursorAfter := func(last Item) mcp.Cursor { return CursorAfter(last.GetName(), uri(last)) }
	if !FilterPage(ctx, a.server, list, page, parts, shows, cursorAfter) {
		a.policy.Call(ctx).Refusal.Store(rpc.UnreadableList())
	}
}
