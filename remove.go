package mcpguard

import (
	"github.com/mcpguard-go/mcpguard/internal/peek"
)

// RemoveTool takes a tool or task tool off the server, with the rules that
// AddTool and Require gave its name. It does not change the deny list.
//
// If you delete or replace a tool through mcp-go instead, the next one of that
// name is neither public nor open to app keys, and still needs the earlier scopes.
func (g *Guard) RemoveTool(name string) {
	g.remove(peek.Tool, name, func() {
		g.server.DeleteTools(name)
		if g.server.TaskTools.Remove(name) {
			g.server.AddTaskTools() // Adding none tells clients that the list has changed.
		}
	})
}

// RemoveResource is RemoveTool for a resource's URI or a template's text.
func (g *Guard) RemoveResource(uri string) {
	g.remove(peek.Resource, uri, func() {
		g.server.DeleteResources(uri)
		if g.server.Templates.Remove(uri) {
			g.server.AddResourceTemplates()
		}
	})
}

// RemovePrompt is RemoveTool for a prompt.
func (g *Guard) RemovePrompt(name string) {
	g.remove(peek.Prompt, name, func() { g.server.DeletePrompts(name) })
}

// RemoveNotification is RemoveTool for the handler of a notification.
func (g *Guard) RemoveNotification(method string) {
	g.remove(peek.Notification, method, func() { g.server.Notifications.Remove(method) })
}

// remove drops the rules last, so that the handler is never on the server without them.
func (g *Guard) remove(kind peek.Kind, name string, fromServer func()) {
	g.definitions.Lock()
	defer g.definitions.Unlock()
	g.adoptNew(nil)
	if it, ok := g.findNamed(kind, name); ok && it.binding != nil {
		it.binding.removed.Store(new(g.registry.slot(kind, name).entries()))
	}
	fromServer()
	g.registry.update(kind, name, func(s *slot) { *s = slot{} })
}
