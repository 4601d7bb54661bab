package mcpgo

import (
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

func itemOf[Request, Result any](a *Adapter, kind rpc.Kind, definition policy.Definition, handler Handler[Request, Result]) policy.Item {
	return policy.Item{
		Kind:       kind,
		Definition: definition,
		Binding:    a.policy.Own(bindingOf(handler), definition.Name),
		Handler:    reflectx.FuncIDOf(handler),
	}
}

func findIn[Request, Result any](a *Adapter, table *Table[Handler[Request, Result]], kind rpc.Kind, name string) (policy.Item, bool) {
	definition, handler, ok := table.Get(name)
	if !ok {
		return policy.Item{}, false
	}
	return itemOf(a, kind, definition, handler), true
}

// sessionOf returns the session whose own items count in ctx, or nil. At the gate, mcp-go has not put it in ctx yet.
func (a *Adapter) sessionOf(ctx context.Context) server.ClientSession {
	if session := server.ClientSessionFromContext(ctx); session != nil {
		return session
	}
	if current := call.From(ctx); current != nil && current.SessionID != "" {
		return a.server.Session(current.SessionID)
	}
	return nil
}

// Find returns the tool, prompt, plain resource or notification handler that mcp-go would pick for name.
func (a *Adapter) Find(ctx context.Context, kind rpc.Kind, name string) (policy.Item, bool) {
	if found, ok := a.findInSession(a.sessionOf(ctx), kind, name); ok {
		found.InSession = true
		return found, true
	}
	switch kind {
	case rpc.Tool:
		if found, ok := findIn(a, &a.server.Tools, kind, name); ok {
			return found, true
		}
		return findIn(a, &a.server.TaskTools, kind, name)
	case rpc.Resource:
		return findIn(a, &a.server.Resources, kind, name)
	case rpc.Prompt:
		return findIn(a, &a.server.Prompts, kind, name)
	default:
		definition, handler, ok := a.server.Notifications.Get(name)
		return policy.Item{Kind: kind, Definition: definition, Binding: a.policy.Own(notificationBindingOf(handler), name)}, ok
	}
}

func (a *Adapter) findInSession(session server.ClientSession, kind rpc.Kind, name string) (policy.Item, bool) {
	if own, ok := session.(server.SessionWithTools); ok && kind == rpc.Tool {
		if found, ok := own.GetSessionTools()[name]; ok {
			return itemOf(a, kind, sessionToolDefinition(name, found.Tool), found.Handler), true
		}
	}
	if own, ok := session.(server.SessionWithResources); ok && kind == rpc.Resource {
		if found, ok := own.GetSessionResources()[name]; ok {
			return itemOf(a, kind, policy.Definition{Name: name}, found.Handler), true
		}
	}
	return policy.Item{}, false
}

// sessionToolDefinition takes the name that the session files the tool under, which may differ from the tool's own.
func sessionToolDefinition(name string, tool mcp.Tool) policy.Definition {
	definition := ToolDefinition(&tool)
	definition.Name = name
	return definition
}

// FindTemplate returns the server's template with that text.
func (a *Adapter) FindTemplate(text string) (policy.Item, bool) {
	return findIn(a, &a.server.Templates, rpc.Resource, text)
}

// Templates returns the templates that cover uri: first the session's, then the server's.
func (a *Adapter) Templates(ctx context.Context, uri string) (found []policy.Item) {
	if own, ok := a.sessionOf(ctx).(server.SessionWithResourceTemplates); ok {
		templates := own.GetSessionResourceTemplates()
		for _, name := range slices.Sorted(maps.Keys(templates)) {
			if definition := templateDefinition(templates[name].Template.URITemplate); policy.Covers(definition.Template, uri) {
				added := itemOf(a, rpc.Resource, definition, templates[name].Handler)
				added.InSession = true
				found = append(found, added)
			}
		}
	}
	for _, name := range a.server.Templates.Names() {
		if definition, handler, ok := a.server.Templates.Get(name); ok && policy.Covers(definition.Template, uri) {
			found = append(found, itemOf(a, rpc.Resource, definition, handler))
		}
	}
	return found
}

// Names returns the names of one kind of item on the server.
func (a *Adapter) Names(kind rpc.Kind) []string {
	switch kind {
	case rpc.Tool:
		return append(a.server.Tools.Names(), a.server.TaskTools.Names()...)
	case rpc.Resource:
		return append(a.server.Resources.Names(), a.server.Templates.Names()...)
	case rpc.Prompt:
		return a.server.Prompts.Names()
	default:
		return a.server.Notifications.Names()
	}
}

// SessionItems yields the definitions that any session has for itself.
func (a *Adapter) SessionItems(kind rpc.Kind) iter.Seq[policy.Definition] {
	return func(yield func(policy.Definition) bool) {
		for _, id := range a.server.SessionIDs() {
			for _, definition := range definitionsOf(a.server.Session(id), kind) {
				if !yield(definition) {
					return
				}
			}
		}
	}
}

func definitionsOf(session server.ClientSession, kind rpc.Kind) (definitions []policy.Definition) {
	if own, ok := session.(server.SessionWithTools); ok && kind == rpc.Tool {
		for name := range own.GetSessionTools() {
			definitions = append(definitions, policy.Definition{Name: name})
		}
	}
	if own, ok := session.(server.SessionWithResources); ok && kind == rpc.Resource {
		for uri, added := range own.GetSessionResources() {
			definitions = append(definitions, policy.Definition{Name: uri}, policy.Definition{Name: added.Resource.URI})
		}
	}
	if own, ok := session.(server.SessionWithResourceTemplates); ok && kind == rpc.Resource {
		for _, added := range own.GetSessionResourceTemplates() {
			definitions = append(definitions, templateDefinition(added.Template.URITemplate))
		}
	}
	return definitions
}
