package mcpgo

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// The adapter adopts a handler that was added straight to the server: it binds the handler in place.
// The middleware would guard it anyway, but a tool that looks up another tool and calls it passes no middleware.

// mcp-go counts a registration just before it happens, so a sweep can come between the two. A second sweep follows after this delay.
const secondSweepDelay = time.Second

// sweeps remembers when all handlers were last examined, so that not every call has to do that.
type sweeps struct {
	mu sync.Mutex
	// registrations is mcp-go's count at the last sweep.
	registrations atomic.Uint64
	// repeatAt is when the second sweep is due, or nil.
	repeatAt atomic.Pointer[time.Time]
	// active is set once the server has had a message.
	active atomic.Bool
}

// Sync adopts the handlers that were added to the server or to the context's session since the last call.
func (a *Adapter) Sync(ctx context.Context) {
	a.adoptNew(ctx)
	// mcp-go does not count these registrations.
	a.adoptNotifications()
}

func (a *Adapter) adoptNew(ctx context.Context) {
	count, counted := a.server.Registrations()
	repeatAt := a.sweeps.repeatAt.Load()
	due := repeatAt != nil && !clock.Now(a.policy.Shared()).Before(*repeatAt)
	if !counted || count != a.sweeps.registrations.Load() || due {
		a.adoptAll()
	}
	if session := a.sessionOf(ctx); session != nil {
		a.adoptSession(session.SessionID())
	}
}

// adoptAnnounced adopts the tools and prompts that mcp-go has just announced to
// its clients, since a handler may have added one in order to call it.
func (a *Adapter) adoptAnnounced() {
	if a.sweeps.active.Load() {
		adopt(a, &a.server.Tools, toolRoute)
		adopt(a, &a.server.Prompts, promptRoute)
	}
}

func (a *Adapter) adoptAll() {
	a.sweeps.mu.Lock()
	defer a.sweeps.mu.Unlock()
	count, _ := a.server.Registrations()
	adopt(a, &a.server.Tools, toolRoute)
	a.adoptTaskTools()
	adopt(a, &a.server.Prompts, promptRoute)
	adopt(a, &a.server.Resources, resourceRoute)
	adopt(a, &a.server.Templates, resourceRoute)
	a.adoptNotifications()
	a.policy.ServerChanged()
	var repeatAt *time.Time
	if a.sweeps.registrations.Swap(count) != count {
		repeatAt = new(clock.Now(a.policy.Shared()).Add(secondSweepDelay))
	}
	a.sweeps.repeatAt.Store(repeatAt)
}

func adopt[Request, Result any](a *Adapter, table *Table[Handler[Request, Result]], r *route[Request]) {
	table.Wrap(
		func(name string, handler Handler[Request, Result]) bool { return isUnbound(a, name, handler) },
		func(definition policy.Definition, handler Handler[Request, Result]) Handler[Request, Result] {
			return bind(a, a.policy.Adopt(r.kind, definition), r, handler)
		})
}

func isUnbound[Request, Result any](a *Adapter, name string, handler Handler[Request, Result]) bool {
	return a.policy.Own(bindingOf(handler), name) == nil
}

// adoptTaskTools adopts what AddTaskTool added. Those handlers pass no middleware, so this is their only wrapper.
func (a *Adapter) adoptTaskTools() {
	type handler = Handler[mcp.CallToolRequest, *mcp.CreateTaskResult]
	taskToolRoute := &route[mcp.CallToolRequest]{kind: rpc.Tool, check: (*Adapter).checkTaskTool}
	needs := func(name string, next handler) bool { return isUnbound(a, name, next) }
	a.server.TaskTools.Wrap(needs, func(definition policy.Definition, next handler) handler {
		reporting := func(ctx context.Context, request mcp.CallToolRequest) (result *mcp.CreateTaskResult, err error) {
			defer a.containPanic(ctx, &err)
			result, err = next(ctx, request)
			if refusal := rpc.RefusalOf(err); refusal != nil {
				return nil, handlerError(a.policy.HandlerRefused(ctx, refusal))
			}
			return result, err
		}
		return bind(a, a.policy.Adopt(rpc.Tool, definition), taskToolRoute, reporting)
	})
}

func (a *Adapter) adoptNotifications() {
	a.server.Notifications.Wrap(
		func(name string, handler server.NotificationHandlerFunc) bool {
			return a.policy.Own(notificationBindingOf(handler), name) == nil
		},
		func(definition policy.Definition, handler server.NotificationHandlerFunc) server.NotificationHandlerFunc {
			return bindNotification(a.policy.Adopt(rpc.Notification, definition), handler)
		})
}

// adoptSession adopts the items that one of the gate's sessions has for itself.
func (a *Adapter) adoptSession(id string) {
	a.sessionTables.Tools.Wrap(id,
		func(name string, tool server.ServerTool) bool { return isUnbound(a, name, tool.Handler) },
		func(name string, tool server.ServerTool) server.ServerTool {
			b := a.policy.Bind(rpc.Tool, sessionToolDefinition(name, tool.Tool), true)
			tool.Handler = bind(a, b, toolRoute, tool.Handler)
			return tool
		})
	a.sessionTables.Resources.Wrap(id,
		func(uri string, resource server.ServerResource) bool { return isUnbound(a, uri, resource.Handler) },
		func(uri string, resource server.ServerResource) server.ServerResource {
			b := a.policy.Bind(rpc.Resource, policy.Definition{Name: uri}, true)
			resource.Handler = bind(a, b, resourceRoute, resource.Handler)
			return resource
		})
	a.sessionTables.Templates.Wrap(id,
		func(_ string, registered server.ServerResourceTemplate) bool {
			definition := templateDefinition(registered.Template.URITemplate)
			return definition.Template != nil && isUnbound(a, definition.Name, registered.Handler)
		},
		func(_ string, registered server.ServerResourceTemplate) server.ServerResourceTemplate {
			b := a.policy.Bind(rpc.Resource, templateDefinition(registered.Template.URITemplate), true)
			registered.Handler = bind(a, b, resourceRoute, registered.Handler)
			return registered
		})
}
