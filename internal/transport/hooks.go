package transport

import (
	"context"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
)

// AddHooks adds the gate's hooks to the program's own, which other servers may share.
// Those that screen an answer come first, so that the program's see what the client will.
func (g *Gate) AddHooks(hooks *server.Hooks) {
	hooks.AddBeforeAny(func(ctx context.Context, _ any, _ mcp.MCPMethod, request any) {
		if !g.Server.Serves(ctx) {
			return
		}
		if query := taskQueryOf(ctx); query != nil {
			query.dispatched.Store(true)
		}
		if call, ok := request.(*mcp.CallToolRequest); ok && call.Params.Task != nil {
			g.boundTTL(call.Params.Task)
		}
	})
	hooks.OnSuccess = slices.Insert(hooks.OnSuccess, 0, func(ctx context.Context, _ any, _ mcp.MCPMethod, request, result any) {
		if !g.Server.Serves(ctx) {
			return
		}
		g.afterTaskQuery(ctx, request, result)
		if handshake, ok := result.(*mcp.InitializeResult); ok && g.Stateless && g.owns(ctx) && handshake.Capabilities.Resources != nil {
			handshake.Capabilities.Resources.Subscribe = false
		}
	})
	hooks.AddOnError(func(ctx context.Context, _ any, _ mcp.MCPMethod, request any, err error) {
		if asked, ok := request.(*mcp.TaskResultRequest); ok && g.Server.Serves(ctx) {
			g.afterTaskError(ctx, asked, err)
		}
	})
}
