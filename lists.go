package mcpguard

import (
	"context"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// installListFilters hides from lists what the caller could not use: always
// from anonymous callers, and from the rest under ListPermitted.
func (g *Guard) installListFilters() {
	server.WithToolFilter(func(ctx context.Context, tools []mcp.Tool) []mcp.Tool {
		if g.unscreened(ctx) {
			return nil
		}
		g.server.ToolMiddleware.KeepLast()
		if len(tools) == 1 && tools[0].Execution != nil {
			// mcp-go filters the tool of a call just before it takes a task tool's handler.
			g.adoptTaskTools()
		}
		if !g.filters(ctx, mcp.MethodToolsList) {
			return tools
		}
		return slices.DeleteFunc(slices.Clone(tools), func(t mcp.Tool) bool { return !g.shows(ctx, rpc.Tool, t.Name) })
	})(g.server.MCPServer)
	server.WithPromptFilter(func(ctx context.Context, prompts []mcp.Prompt) []mcp.Prompt {
		if g.unscreened(ctx) {
			return nil
		}
		g.server.PromptMiddleware.KeepLast()
		if !g.filters(ctx, mcp.MethodPromptsList) {
			return prompts
		}
		return slices.DeleteFunc(slices.Clone(prompts), func(p mcp.Prompt) bool { return !g.shows(ctx, rpc.Prompt, p.Name) })
	})(g.server.MCPServer)
}

// unscreened reports whether a request has bypassed both the gate and the guard's hooks, which WithHooks has replaced.
func (g *Guard) unscreened(ctx context.Context) bool {
	return bypassesGate(ctx) && g.server.HooksReplaced()
}

func (g *Guard) addListHooks(hooks *server.Hooks) {
	hooks.AddAfterListResources(func(ctx context.Context, _ any, _ *mcp.ListResourcesRequest, page *mcp.ListResourcesResult) {
		filterPage(ctx, g, mcp.MethodResourcesList, page,
			func(p *mcp.ListResourcesResult) (*[]mcp.Resource, *mcp.Cursor) { return &p.Resources, &p.NextCursor },
			func(r mcp.Resource) string { return r.URI })
	})
	hooks.AddAfterListResourceTemplates(func(ctx context.Context, _ any, _ *mcp.ListResourceTemplatesRequest, page *mcp.ListResourceTemplatesResult) {
		filterPage(ctx, g, mcp.MethodResourcesTemplatesList, page,
			func(p *mcp.ListResourceTemplatesResult) (*[]mcp.ResourceTemplate, *mcp.Cursor) {
				return &p.ResourceTemplates, &p.NextCursor
			},
			func(t mcp.ResourceTemplate) string { return t.URITemplate.Raw() })
	})
}

// filters reports whether this is a client's request for the list, and one to filter.
// mcp-go runs filters on calls too, where they would turn a challenge into "not found".
func (g *Guard) filters(ctx context.Context, list mcp.MCPMethod) bool {
	current := g.ownCall(ctx)
	if !current.Owns(ctx) || current.Message.Method != list {
		return false
	}
	// Even a full list is not for a cache that anonymous callers share.
	current.Personal.Store(g.config.Listing == ListPermitted || policy{g}.AdmitsAnonymous())
	return g.config.Listing == ListPermitted || identity.Caller(ctx) == nil
}

// shows reports whether some call to the thing could pass the checks on the
// credential. Functions and resolvers need arguments, so they are not asked.
func (g *Guard) shows(ctx context.Context, kind rpc.Kind, name string) bool {
	who, p := identity.Caller(ctx), g.planFor(ctx, &rpc.Message{Kind: kind, Name: name})
	switch {
	case kind == rpc.Tool && g.denied.has(name), p.fault != nil:
		return false
	case who == nil:
		return p.public()
	case who.Kind == auth.KindAppKey && p.oauthOnly:
		return false
	}
	return g.scopes.Exempt(who) || !slices.ContainsFunc(p.requirements, func(r requirement) bool { return !r.rule.Reachable(&g.scopes, who.Scopes) })
}

// filterPage filters a page of resources or templates, for which mcp-go has no filter.
func filterPage[Page any, Item mcp.Named](ctx context.Context, g *Guard, list mcp.MCPMethod, page *Page, parts func(*Page) (*[]Item, *mcp.Cursor), uri func(Item) string) {
	if !g.filters(ctx, list) {
		return
	}
	shows := func(listed Item) bool { return g.shows(ctx, rpc.Resource, uri(listed)) }
	cursorAfter := func(last Item) mcp.Cursor { return mcpgo.CursorAfter(last.GetName(), uri(last)) }
	if !mcpgo.FilterPage(ctx, g.server, list, page, parts, shows, cursorAfter) {
		g.ownCall(ctx).Refusal.Store(rpc.Refusef(auth.ReasonUnavailable, "the list cannot be read to its end; try again"))
	}
}
