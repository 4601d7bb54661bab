package mcpguard

import (
	"slices"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/funcid"
	"github.com/mcpguard-go/mcpguard/internal/peek"
)

// RemoveTool takes a tool or task tool off the server, with the rules that
// AddTool and Require gave its name. It does not change the deny list. A
// session's own tool of that name stays, and keeps what those rules demand.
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
	rules := g.registry.slot(kind, name).entries()
	if it, ok := g.findNamed(kind, name); ok && it.binding != nil {
		it.binding.removed.Store(&rules)
	}
	if len(rules) > 0 {
		for _, b := range g.dependentsOf(kind, name) {
			b.inherit(rules)
		}
	}
	fromServer()
	g.registry.update(kind, name, func(s *slot) { *s = slot{} })
}

// dependentsOf returns the other handlers that the rules of a name protect: those
// that sessions have under it and, for a template, the plain resources that have no rule of their own.
func (g *Guard) dependentsOf(kind peek.Kind, name string) (dependents []*binding) {
	var covered func(uri string) bool
	if templates, _ := g.registry.indexes(); kind == peek.Resource {
		if i := slices.IndexFunc(templates, func(t *mcp.URITemplate) bool { return t.Raw() == name }); i >= 0 {
			covered = func(uri string) bool { return covers(templates[i], uri) }
		}
	}
	note := func(it item, found bool) {
		if found && it.binding != nil && (it.Name == name || !g.addItem(new(plan), &it, nil)) {
			dependents = append(dependents, it.binding)
		}
	}
	for _, id := range g.server.SessionIDs() {
		g.adoptSession(id)
		session := g.server.Session(id)
		note(g.findInSession(session, kind, name))
		if covered == nil {
			continue
		}
		for _, it := range g.templatesFor(session, name) {
			note(it, it.inSession && it.Name == name)
		}
		if own, ok := session.(server.SessionWithResources); ok {
			for uri := range own.GetSessionResources() {
				if covered(uri) {
					note(g.findInSession(session, kind, uri))
				}
			}
		}
	}
	if covered != nil {
		for _, uri := range slices.DeleteFunc(g.server.Resources.Names(), func(uri string) bool { return !covered(uri) }) {
			note(g.find(nil, kind, uri))
		}
	}
	return dependents
}

// inherit is called under Guard.definitions. A rule that was declared again just as before is kept once.
func (b *binding) inherit(rules []*entry) {
	var kept []*entry
	if earlier := b.inherited.Load(); earlier != nil {
		kept = slices.Clone(*earlier)
	}
	for _, added := range rules {
		if !slices.ContainsFunc(kept, added.demandsSameAs) {
			kept = append(kept, added)
		}
	}
	b.inherited.Store(&kept)
}

func (e *entry) demandsSameAs(other *entry) bool {
	return e.name == other.name && e.rule.String() == other.rule.String() && e.rule.SameFunctions(&other.rule) && funcid.Of(e.target) == funcid.Of(other.target)
}
