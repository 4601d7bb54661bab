package mcpguard

import (
	"slices"
	"strings"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// RemoveTool takes a tool or task tool off the server, with the rules that
// AddTool and Require gave its name. It does not change the deny list. A
// session's own tool of that name stays, and keeps what those rules demand.
//
// If you delete or replace a tool through mcp-go instead, the next one of that
// name is neither public nor open to app keys, and still needs the earlier scopes.
func (g *Guard) RemoveTool(name string) {
	g.remove(rpc.Tool, name, func() {
		g.server.DeleteTools(name)
		if g.server.TaskTools.Remove(name) {
			g.server.AddTaskTools() // Adding none tells clients that the list has changed.
		}
	})
}

// RemoveResource is RemoveTool for a resource's URI or a template's text.
func (g *Guard) RemoveResource(uri string) {
	g.remove(rpc.Resource, uri, func() {
		g.server.DeleteResources(uri)
		if g.server.Templates.Remove(uri) {
			g.server.AddResourceTemplates()
		}
	})
}

// RemovePrompt is RemoveTool for a prompt.
func (g *Guard) RemovePrompt(name string) {
	g.remove(rpc.Prompt, name, func() { g.server.DeletePrompts(name) })
}

// RemoveNotification is RemoveTool for the handler of a notification.
func (g *Guard) RemoveNotification(method string) {
	g.remove(rpc.Notification, method, func() { g.server.Notifications.Remove(method) })
}

// remove drops the rules last, so that the handler is never on the server without them.
func (g *Guard) remove(kind rpc.Kind, name string, fromServer func()) {
	g.definitions.Lock()
	defer g.definitions.Unlock()
	g.adoptNew(nil)
	named := g.registry.slot(kind, name)
	rules := named.entries()
	present, _ := g.findNamed(kind, name)
	present.binding.keep(rules)
	named.requiredFor.keep(rules)
	if named.wasRemoved != nil {
		named.wasRemoved.Store(true)
	}
	fromServer()
	var left slot
	if len(rules) > 0 && g.hasDependents(rules[0]) {
		left.retired = rules
	}
	g.registry.update(kind, name, func(s *slot) { *s = left })
}

// keep leaves rules with a handler that is losing its name. b may be nil.
func (b *binding) keep(rules []*entry) {
	if b != nil {
		b.removed.Store(&rules)
	}
}

// putBack drops what keep has left with a handler that has its name again. b may be nil.
func (b *binding) putBack() {
	if b != nil {
		b.removed.Store(nil)
	}
}

// hasDependents reports whether a rule may protect another handler than its own: one that
// a session has under the same name or, for a template, a resource or template without a rule.
func (g *Guard) hasDependents(declared *entry) bool {
	if declared.template != nil {
		for _, name := range g.names(rpc.Resource) {
			it, ok := g.findNamed(rpc.Resource, name)
			if ok && declared.mayCover(name, it.Template != nil) && (!g.addItem(new(plan), &it, nil) || g.addedWithoutRule(&it)) {
				return true
			}
		}
	}
	return slices.ContainsFunc(g.server.SessionIDs(), func(id string) bool {
		session := g.server.Session(id)
		_, shadows := g.findInSession(session, declared.kind, declared.name)
		return shadows || declared.template != nil && declared.mayCoverOneOf(session)
	})
}

// mayCover reports whether a template's rule can apply to a resource, or to a URI of another template.
// Two templates are judged by the text before their first variables.
func (e *entry) mayCover(name string, isTemplate bool) bool {
	if !isTemplate {
		return covers(e.template, name)
	}
	ours, _, _ := strings.Cut(e.name, "{")
	theirs, _, _ := strings.Cut(name, "{")
	return strings.HasPrefix(ours, theirs) || strings.HasPrefix(theirs, ours)
}

func (e *entry) mayCoverOneOf(session server.ClientSession) bool {
	if own, ok := session.(server.SessionWithResources); ok {
		for uri, added := range own.GetSessionResources() {
			if e.mayCover(uri, false) || e.mayCover(added.Resource.URI, false) {
				return true
			}
		}
	}
	if own, ok := session.(server.SessionWithResourceTemplates); ok {
		for _, added := range own.GetSessionResourceTemplates() {
			if template := added.Template.URITemplate; template != nil && template.Template != nil && e.mayCover(template.Raw(), true) {
				return true
			}
		}
	}
	return false
}

// saysAnything is false for the entry of a handler that an Add method gave neither scopes nor a target.
func (e *entry) saysAnything() bool { return !e.rule.IsZero() || e.target != nil }

// removedWithRule reports whether a Remove method has taken the name of a handler that had a rule.
func (b *binding) removedWithRule() bool {
	if kept := b.removed.Load(); kept != nil && slices.ContainsFunc(*kept, (*entry).saysAnything) {
		return true
	}
	return b.declared != nil && b.declared.saysAnything() && b.wasRemoved.Load()
}

// addedWithoutRule reports whether it is a template whose rules, if it has any, are all empty.
func (g *Guard) addedWithoutRule(it *item) bool {
	if it.Template == nil || it.binding == nil || it.binding.declared != nil && it.binding.declared.saysAnything() {
		return false
	}
	return !slices.ContainsFunc(g.registry.slot(it.kind, it.Name).required, (*entry).saysAnything)
}
