package mcpguard

import (
	"context"
	"maps"
	"slices"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// item is a tool, resource, template, prompt or notification handler, as mcp-go has it now.
type item struct {
	kind rpc.Kind
	mcpgo.Definition
	// binding is nil if the guard has not wrapped the handler.
	binding *binding
	handler reflectx.FuncID
	// inSession is set for what only one session has.
	inSession bool
	// unverified is set if the item was made from a binding, and so may not be the one on the server.
	unverified bool
}

var kinds = []rpc.Kind{rpc.Tool, rpc.Resource, rpc.Prompt, rpc.Notification}

func itemOf[Request, Result any](g *Guard, kind rpc.Kind, definition mcpgo.Definition, handler mcpgo.Handler[Request, Result]) item {
	return item{kind: kind, Definition: definition, binding: bindingOf(handler).own(g, definition.Name), handler: reflectx.FuncIDOf(handler)}
}

func findIn[Request, Result any](g *Guard, table *mcpgo.Table[mcpgo.Handler[Request, Result]], kind rpc.Kind, name string) (item, bool) {
	definition, handler, ok := table.Get(name)
	if !ok {
		return item{}, false
	}
	return itemOf(g, kind, definition, handler), true
}

// sessionOf returns the session whose own items count in ctx, or nil. At the gate, mcp-go has not put it in ctx yet.
func sessionOf(ctx context.Context) server.ClientSession {
	if session := server.ClientSessionFromContext(ctx); session != nil {
		return session
	}
	if current := call.From(ctx); current != nil {
		return current.Session
	}
	return nil
}

// find returns the tool, prompt, plain resource or notification handler that mcp-go would pick for name. session may be nil.
func (g *Guard) find(session server.ClientSession, kind rpc.Kind, name string) (item, bool) {
	if found, ok := g.findInSession(session, kind, name); ok {
		found.inSession = true
		return found, true
	}
	switch kind {
	case rpc.Tool:
		if found, ok := findIn(g, &g.server.Tools, kind, name); ok {
			return found, true
		}
		return findIn(g, &g.server.TaskTools, kind, name)
	case rpc.Resource:
		return findIn(g, &g.server.Resources, kind, name)
	case rpc.Prompt:
		return findIn(g, &g.server.Prompts, kind, name)
	default:
		definition, handler, ok := g.server.Notifications.Get(name)
		return item{kind: kind, Definition: definition, binding: notificationBindingOf(handler).own(g, name)}, ok
	}
}

func (g *Guard) findInSession(session server.ClientSession, kind rpc.Kind, name string) (item, bool) {
	if own, ok := session.(server.SessionWithTools); ok && kind == rpc.Tool {
		if found, ok := own.GetSessionTools()[name]; ok {
			return itemOf(g, kind, mcpgo.Definition{Name: name, Tool: new(found.Tool)}, found.Handler), true
		}
	}
	if own, ok := session.(server.SessionWithResources); ok && kind == rpc.Resource {
		if found, ok := own.GetSessionResources()[name]; ok {
			return itemOf(g, kind, mcpgo.Definition{Name: name}, found.Handler), true
		}
	}
	return item{}, false
}

// templatesFor returns the templates that match uri, or whose text it is. session may be nil.
func (g *Guard) templatesFor(session server.ClientSession, uri string) (found []item) {
	if own, ok := session.(server.SessionWithResourceTemplates); ok {
		templates := own.GetSessionResourceTemplates()
		for _, name := range slices.Sorted(maps.Keys(templates)) {
			if template := templates[name].Template.URITemplate; covers(template, uri) {
				added := itemOf(g, rpc.Resource, mcpgo.Definition{Name: template.Raw(), Template: template}, templates[name].Handler)
				added.inSession = true
				found = append(found, added)
			}
		}
	}
	for _, name := range g.server.Templates.Names() {
		if definition, handler, ok := g.server.Templates.Get(name); ok && covers(definition.Template, uri) {
			found = append(found, itemOf(g, rpc.Resource, definition, handler))
		}
	}
	return found
}

// names returns the sorted names of one kind of item on the server, however it got there.
// No hook or filter has a say, so none can hide an item from the guard.
func (g *Guard) names(kind rpc.Kind) []string {
	switch kind {
	case rpc.Tool:
		return sortedSet(append(g.server.Tools.Names(), g.server.TaskTools.Names()...))
	case rpc.Resource:
		return sortedSet(append(g.server.Resources.Names(), g.server.Templates.Names()...))
	case rpc.Prompt:
		return g.server.Prompts.Names()
	default:
		return g.server.Notifications.Names()
	}
}

// findNamed returns the item on the server that has name, which may be a template's text.
func (g *Guard) findNamed(kind rpc.Kind, name string) (item, bool) {
	found, ok := g.find(nil, kind, name)
	if !ok && kind == rpc.Resource {
		return findIn(g, &g.server.Templates, kind, name)
	}
	return found, ok
}

// items returns everything on the server, but for what sessions have.
func (g *Guard) items() (all []item) {
	for _, kind := range kinds {
		for _, name := range g.names(kind) {
			if found, ok := g.findNamed(kind, name); ok {
				all = append(all, found)
			}
		}
	}
	return all
}

func (it item) admitsAppKeys() bool {
	return it.binding != nil && it.binding.declared != nil && it.binding.declared.appKeys
}

// schema returns the arguments that the item declares.
func (it *item) schema() *rpc.Schema {
	var names []string
	switch {
	case it.Tool != nil:
		return it.binding.schemaOf(it.Tool)
	case it.Prompt != nil:
		for _, argument := range it.Prompt.Arguments {
			names = append(names, argument.Name)
		}
	case it.Template != nil:
		names = it.Template.Varnames()
	}
	return new(rpc.SchemaWith(names))
}
