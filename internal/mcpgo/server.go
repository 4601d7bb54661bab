// Package mcpgo holds what the guard needs from mcp-go beyond its public API.
//
// mcp-go cannot list its templates, task tools or notification handlers, wrap a
// handler in place, or keep a middleware next to the handler. This package does
// so through unexported fields, under mcp-go's own locks. Open checks the name
// and type of each, so a release that changes one is refused at start-up.
package mcpgo

import (
	"context"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
)

// TestedVersion is the release of mcp-go that go.mod names.
const TestedVersion = "v1.9.0"

// Handler is the form that mcp-go's handlers share.
type Handler[Request, Result any] = func(context.Context, Request) (Result, error)

// Server is an mcp-go server with its tables opened.
type Server struct {
	*server.MCPServer

	Tools         Table[Handler[mcp.CallToolRequest, *mcp.CallToolResult]]
	TaskTools     Table[Handler[mcp.CallToolRequest, *mcp.CreateTaskResult]]
	Prompts       Table[Handler[mcp.GetPromptRequest, *mcp.GetPromptResult]]
	Resources     Table[ResourceHandler]
	Templates     Table[ResourceHandler]
	Notifications Table[server.NotificationHandlerFunc]

	ToolMiddleware     Chain[server.ToolHandlerMiddleware]
	ResourceMiddleware Chain[server.ResourceHandlerMiddleware]
	PromptMiddleware   Chain[server.PromptHandlerMiddleware]

	sessions    *sync.Map
	listeners   *sync.Map
	pageSize    **int
	tasks       taskTable
	replaceable replaceable
	// registrations counts the calls of mcp-go's Add and Set methods, if this release reports them.
	registrations *atomic.Uint64
}

// ResourceHandler serves a resource or a template.
type ResourceHandler = Handler[mcp.ReadResourceRequest, []mcp.ResourceContents]

// Open fails if this release of mcp-go lacks a field that the guard relies on. It does not change srv.
func Open(srv *server.MCPServer) (*Server, error) {
	var f fields
	private := reflect.ValueOf(srv).Elem()
	s := &Server{
		MCPServer:          srv,
		ToolMiddleware:     openChain[server.ToolHandlerMiddleware](&f, private, "toolMiddlewareMu", "toolHandlerMiddlewares"),
		ResourceMiddleware: openChain[server.ResourceHandlerMiddleware](&f, private, "resourceMiddlewareMu", "resourceHandlerMiddlewares"),
		PromptMiddleware:   openChain[server.PromptHandlerMiddleware](&f, private, "promptMiddlewareMu", "promptHandlerMiddlewares"),
		sessions:           pointerTo[sync.Map](&f, private, "sessions"),
		listeners:          pointerTo[sync.Map](&f, private, "listenSessions"),
		pageSize:           pointerTo[*int](&f, private, "paginationLimit"),
		tasks:              openTasks(&f, private),
	}
	s.openTables(&f, private)
	s.replaceable.open(&f, private)
	openSessionTables(&f, server.NewStreamableHTTPServer(srv))
	return s, f.err()
}

// Serves reports whether ctx belongs to a message that this server handles. Servers may share their hooks.
func (s *Server) Serves(ctx context.Context) bool {
	return server.ServerFromContext(ctx) == s.MCPServer
}
