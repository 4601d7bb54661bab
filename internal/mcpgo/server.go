package mcpgo

import (
	"context"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
)

// TestedVersion is the release of mcp-go that go.mod names.
const TestedVersion = "v1.9.0"

// Handler is the form that mcp-go's handlers share.
type Handler[Request, Result any] = func(context.Context, Request) (Result, error)

// Server is an mcp-go server with its unexported tables opened.
//
// mcp-go cannot list its templates, task tools or notification handlers, wrap a
// handler in place, or keep a middleware next to the handler. Server does so
// through unexported fields, under mcp-go's own locks.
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

// Open checks the name and type of each field that the guard relies on, and fails
// if this release of mcp-go has changed one. It does not change srv.
func Open(srv *server.MCPServer) (*Server, error) {
	var f reflectx.Fields
	private := reflect.ValueOf(srv).Elem()
	s := &Server{
		MCPServer:          srv,
		ToolMiddleware:     openChain[server.ToolHandlerMiddleware](&f, private, "toolMiddlewareMu", "toolHandlerMiddlewares"),
		ResourceMiddleware: openChain[server.ResourceHandlerMiddleware](&f, private, "resourceMiddlewareMu", "resourceHandlerMiddlewares"),
		PromptMiddleware:   openChain[server.PromptHandlerMiddleware](&f, private, "promptMiddlewareMu", "promptHandlerMiddlewares"),
		sessions:           reflectx.PointerTo[sync.Map](&f, private, "sessions"),
		listeners:          reflectx.PointerTo[sync.Map](&f, private, "listenSessions"),
		pageSize:           reflectx.PointerTo[*int](&f, private, "paginationLimit"),
		tasks:              openTasks(&f, private),
	}
	s.openTables(&f, private)
	s.replaceable.open(&f, private)
	openSessionTables(&f, server.NewStreamableHTTPServer(srv))
	return s, changedFields(&f)
}

func changedFields(f *reflectx.Fields) error {
	if f.Missing == nil {
		return nil
	}
	return fmt.Errorf("this version of mcp-go cannot be guarded, because it has changed %s; update mcpguard, or run: go get github.com/mark3labs/mcp-go@%s",
		strings.Join(f.Missing, ", "), TestedVersion)
}

// Serves reports whether ctx belongs to a message that this server handles. Servers may share their hooks.
func (s *Server) Serves(ctx context.Context) bool {
	return server.ServerFromContext(ctx) == s.MCPServer
}
