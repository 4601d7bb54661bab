package sdkguard

import (
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// Sync does nothing, since each handler is bound as it is added.
func (*adapter) Sync(context.Context) {}

// Find returns the item that the SDK would pick for name.
func (a *adapter) Find(_ context.Context, kind rpc.Kind, name string) (policy.Item, bool) {
	switch kind {
	case rpc.Tool:
		return findIn(&a.server.tools, kind, name)
	case rpc.Prompt:
		return findIn(&a.server.prompts, kind, name)
	case rpc.Resource:
		return findIn(&a.server.resources, kind, name)
	default:
		b, ok := a.notifications[name]
		return policy.Item{Kind: kind, Definition: policy.Definition{Name: name}, Binding: b}, ok
	}
}

func findIn[D any, H handlerFunc[Request, Result], Request, Result any](t *table[D, H], kind rpc.Kind, name string) (policy.Item, bool) {
	definition, handler := t.get(name)
	if definition == nil {
		return policy.Item{}, false
	}
	// A handler that had escaped bindAll would cause a panic here, which refuses the request.
	b := bindingOf(t, handler)
	return policy.Item{Kind: kind, Definition: b.Definition(), Binding: b, Handler: reflectx.FuncIDOf(handler)}, true
}

// FindTemplate returns the template with that text.
func (a *adapter) FindTemplate(text string) (policy.Item, bool) {
	return findIn(&a.server.templates, rpc.Resource, text)
}

// Templates returns the templates that cover uri.
func (a *adapter) Templates(_ context.Context, uri string) (found []policy.Item) {
	for _, text := range a.server.templates.names() {
		if it, ok := a.FindTemplate(text); ok && policy.Covers(it.Template, uri) {
			found = append(found, it)
		}
	}
	return found
}

// Names returns the names of one kind of item.
func (a *adapter) Names(kind rpc.Kind) []string {
	switch kind {
	case rpc.Tool:
		return a.server.tools.names()
	case rpc.Prompt:
		return a.server.prompts.names()
	case rpc.Resource:
		return append(a.server.resources.names(), a.server.templates.names()...)
	default:
		return slices.Collect(maps.Keys(a.notifications))
	}
}

// SessionItems yields nothing, since the SDK's sessions have no items of their own.
func (*adapter) SessionItems(rpc.Kind) iter.Seq[policy.Definition] {
	return func(func(policy.Definition) bool) {}
}

// Remove takes a tool, prompt, resource or template off the server.
func (a *adapter) Remove(kind rpc.Kind, name string) {
	switch kind {
	case rpc.Tool:
		a.server.RemoveTools(name)
	case rpc.Prompt:
		a.server.RemovePrompts(name)
	default:
		a.server.RemoveResources(name)
		a.server.RemoveResourceTemplates(name)
	}
}
