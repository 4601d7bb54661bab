package mcpguard

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// mcp-go counts a registration just before it happens, so a sweep can come between the two. Another follows this much later.
const secondSweepDelay = time.Second

// sweeps remembers when the server's handlers were last bound, so that a call does not pay for looking at them all.
type sweeps struct {
	mu sync.Mutex
	// registrations is mcp-go's count at the last sweep, and repeatAt when the next is due regardless, or nil.
	registrations atomic.Uint64
	repeatAt      atomic.Pointer[time.Time]
	// done counts the sweeps, and so grows whenever the server may have changed.
	done atomic.Uint64
	// active is set once the server has had a message.
	active atomic.Bool
}

// adoptNew binds the handlers that were added straight to the server, or to session, since the last call.
func (g *Guard) adoptNew(session server.ClientSession) {
	count, counted := g.server.Registrations()
	repeatAt := g.sweeps.repeatAt.Load()
	if !counted || count != g.sweeps.registrations.Load() || repeatAt != nil && !clock.Now(g.shared).Before(*repeatAt) {
		g.adoptAll()
	}
	if session != nil {
		g.adoptSession(session.SessionID())
	}
}

// adoptAnnounced binds the tools and prompts that mcp-go has just announced to
// its clients, since a handler may have added one in order to look it up.
func (g *Guard) adoptAnnounced() {
	if g.sweeps.active.Load() {
		adopt(g, &g.server.Tools, toolRoute)
		adopt(g, &g.server.Prompts, promptRoute)
	}
}

// adoptAll binds every handler that was added straight to the server. The
// middleware guards them anyway, but a tool that looks another up and calls it passes none.
func (g *Guard) adoptAll() {
	g.sweeps.mu.Lock()
	defer g.sweeps.mu.Unlock()
	count, _ := g.server.Registrations()
	adopt(g, &g.server.Tools, toolRoute)
	g.adoptTaskTools()
	adopt(g, &g.server.Prompts, promptRoute)
	adopt(g, &g.server.Resources, resourceRoute)
	adopt(g, &g.server.Templates, resourceRoute)
	g.adoptNotifications()
	for key, named := range g.registry.all() {
		// A handler that the program has put back is bound already.
		if named.awaitsHandler() {
			it, _ := g.findNamed(key.kind, key.name)
			g.offerToRequired(it.binding)
		}
	}
	g.sweeps.done.Add(1)
	var repeatAt *time.Time
	if g.sweeps.registrations.Swap(count) != count {
		repeatAt = new(clock.Now(g.shared).Add(secondSweepDelay))
	}
	g.sweeps.repeatAt.Store(repeatAt)
}

func adopt[Request, Result any](g *Guard, table *mcpgo.Table[mcpgo.Handler[Request, Result]], r *route[Request]) {
	table.Wrap(unbound[Request, Result](g), func(definition mcpgo.Definition, handler mcpgo.Handler[Request, Result]) mcpgo.Handler[Request, Result] {
		return bind(g.adopted(r.kind, definition), r, handler)
	})
}

func unbound[Request, Result any](g *Guard) func(string, mcpgo.Handler[Request, Result]) bool {
	return func(name string, handler mcpgo.Handler[Request, Result]) bool {
		return bindingOf(handler).own(g, name) == nil
	}
}

// adopted returns a new binding for a handler that is on the server.
func (g *Guard) adopted(kind rpc.Kind, definition mcpgo.Definition) *binding {
	b := &binding{guard: g, kind: kind, definition: definition}
	g.offerToRequired(b)
	return b
}

// offerToRequired makes b, which may be nil, the handler of rules from Require that have none yet.
func (g *Guard) offerToRequired(b *binding) {
	if b == nil || !g.registry.slot(b.kind, b.definition.Name).awaitsHandler() {
		return
	}
	g.registry.update(b.kind, b.definition.Name, func(s *slot) {
		if s.awaitsHandler() {
			s.requiredFor = b
		}
	})
}

// adoptTaskTools binds what AddTaskTool added. Those handlers pass no middleware, so this is their only wrapper.
func (g *Guard) adoptTaskTools() {
	type handler = mcpgo.Handler[mcp.CallToolRequest, *mcp.CreateTaskResult]
	taskToolRoute := &route[mcp.CallToolRequest]{kind: rpc.Tool, check: checkTaskTool}
	g.server.TaskTools.Wrap(unbound[mcp.CallToolRequest, *mcp.CreateTaskResult](g), func(definition mcpgo.Definition, next handler) handler {
		return bind(g.adopted(rpc.Tool, definition), taskToolRoute, func(ctx context.Context, request mcp.CallToolRequest) (result *mcp.CreateTaskResult, err error) {
			defer g.containPanic(ctx, &err)
			result, err = next(ctx, request)
			if refusal := rpc.RefusalOf(err); refusal != nil {
				return nil, g.handlerRefused(ctx, refusal)
			}
			return result, err
		})
	})
}

func (g *Guard) adoptNotifications() {
	needs := func(name string, handler server.NotificationHandlerFunc) bool {
		return notificationBindingOf(handler).own(g, name) == nil
	}
	g.server.Notifications.Wrap(needs, func(definition mcpgo.Definition, handler server.NotificationHandlerFunc) server.NotificationHandlerFunc {
		g.sweeps.done.Add(1)
		return bindNotification(g.adopted(rpc.Notification, definition), handler)
	})
}

// adoptSession binds what one of the gate's sessions has of its own.
func (g *Guard) adoptSession(id string) {
	tables := &g.gate.SessionTables
	tables.Tools.Wrap(id,
		func(name string, tool server.ServerTool) bool { return bindingOf(tool.Handler).own(g, name) == nil },
		func(name string, tool server.ServerTool) server.ServerTool {
			tool.Handler = bind(&binding{guard: g, inSession: true, kind: rpc.Tool, definition: mcpgo.Definition{Name: name, Tool: new(tool.Tool)}}, toolRoute, tool.Handler)
			return tool
		})
	tables.Resources.Wrap(id,
		func(uri string, resource server.ServerResource) bool {
			return bindingOf(resource.Handler).own(g, uri) == nil
		},
		func(uri string, resource server.ServerResource) server.ServerResource {
			resource.Handler = bind(&binding{guard: g, inSession: true, kind: rpc.Resource, definition: definitionNamed(uri)}, resourceRoute, resource.Handler)
			return resource
		})
	tables.Templates.Wrap(id,
		func(_ string, registered server.ServerResourceTemplate) bool {
			template := registered.Template.URITemplate
			return template != nil && template.Template != nil && bindingOf(registered.Handler).own(g, template.Raw()) == nil
		},
		func(_ string, registered server.ServerResourceTemplate) server.ServerResourceTemplate {
			template := registered.Template.URITemplate
			definition := mcpgo.Definition{Name: template.Raw(), Template: template}
			registered.Handler = bind(&binding{guard: g, inSession: true, kind: rpc.Resource, definition: definition}, resourceRoute, registered.Handler)
			return registered
		})
}
