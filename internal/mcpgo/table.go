package mcpgo

import (
	"iter"
	"maps"
	"reflect"
	"slices"
	"sync"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
)

// Table is one of mcp-go's maps from a name to a definition and its handler.
type Table[H any] struct {
	mu *sync.RWMutex
	// The caller of these holds mu.
	get      func(name string) (policy.Definition, H, bool)
	set      func(name string, handler H)
	remove   func(name string)
	size     func() int
	handlers iter.Seq2[string, H]
}

// Get returns what is registered under name.
func (t *Table[H]) Get(name string) (policy.Definition, H, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.get(name)
}

// Names returns the registered names, sorted.
func (t *Table[H]) Names() []string {
	return slices.Sorted(slices.Values(t.namesWhere(func(string, H) bool { return true })))
}

func (t *Table[H]) namesWhere(picks func(string, H) bool) []string {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.size() == 0 {
		return nil // Each request asks, and starting the loop allocates.
	}
	var names []string
	for name, handler := range t.handlers {
		if picks(name, handler) {
			names = append(names, name)
		}
	}
	return names
}

// Wrap replaces each handler that needs it, in one step and without telling
// clients. Both functions run under mcp-go's lock, so they must not use the server.
func (t *Table[H]) Wrap(needs func(name string, handler H) bool, wrap func(policy.Definition, H) H) {
	names := t.namesWhere(needs)
	if names == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, name := range names {
		if definition, handler, ok := t.get(name); ok && needs(name, handler) {
			t.set(name, wrap(definition, handler))
		}
	}
}

// Remove deletes name without telling clients, and reports whether it was there.
func (t *Table[H]) Remove(name string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, _, ok := t.get(name)
	if ok {
		t.remove(name)
	}
	return ok
}

// openTable opens the map called name, whose values are structs. split reads one and points to its handler.
// It goes through reflection, so that mcp-go may add fields to those structs.
func openTable[H any](f *reflectx.Fields, owner reflect.Value, lock, name string, split func(entry reflect.Value) (policy.Definition, *H)) Table[H] {
	entries := reflectx.Writable(owner, name)
	entryType := f.Elements(owner.Type(), name)
	// A map's values are not addressable, so they are read through a copy.
	copyOf := func(name string) (reflect.Value, bool) {
		found := entries.MapIndex(reflect.ValueOf(name))
		if !found.IsValid() {
			return found, false
		}
		entry := reflect.New(entryType).Elem()
		entry.Set(found)
		return entry, true
	}
	return Table[H]{
		mu: reflectx.PointerTo[sync.RWMutex](f, owner, lock),
		get: func(name string) (definition policy.Definition, handler H, _ bool) {
			entry, ok := copyOf(name)
			if !ok {
				return definition, handler, false
			}
			definition, found := split(entry)
			definition.Name = name
			return definition, *found, true
		},
		set: func(name string, handler H) {
			entry, _ := copyOf(name)
			_, place := split(entry)
			*place = handler
			entries.SetMapIndex(reflect.ValueOf(name), entry)
		},
		size:   entries.Len,
		remove: func(name string) { entries.SetMapIndex(reflect.ValueOf(name), reflect.Value{}) },
		handlers: func(yield func(string, H) bool) {
			entry := reflect.New(entryType).Elem()
			for each := entries.MapRange(); each.Next(); {
				entry.SetIterValue(each)
				if _, handler := split(entry); !yield(each.Key().String(), *handler) {
					return
				}
			}
		},
	}
}

// openTypedTable opens a map whose values have an exported type. split is as in openTable.
func openTypedTable[V, H any](f *reflectx.Fields, owner reflect.Value, lock, name string, split func(name string, entry *V) (policy.Definition, *H)) Table[H] {
	entries := reflectx.PointerTo[map[string]V](f, owner, name)
	return Table[H]{
		mu: reflectx.PointerTo[sync.RWMutex](f, owner, lock),
		get: func(name string) (definition policy.Definition, handler H, _ bool) {
			entry, ok := (*entries)[name]
			if !ok {
				return definition, handler, false
			}
			definition, found := split(name, new(entry))
			definition.Name = name
			return definition, *found, true
		},
		set: func(name string, handler H) {
			entry := (*entries)[name]
			_, place := split(name, &entry)
			*place = handler
			(*entries)[name] = entry
		},
		size:   func() int { return len(*entries) },
		remove: func(name string) { delete(*entries, name) },
		handlers: func(yield func(string, H) bool) {
			var name string
			var entry V
			for name, entry = range maps.All(*entries) {
				if _, handler := split(name, &entry); !yield(name, *handler) {
					return
				}
			}
		},
	}
}

func (s *Server) openTables(f *reflectx.Fields, private reflect.Value) {
	type (
		toolHandler   = Handler[mcp.CallToolRequest, *mcp.CallToolResult]
		taskHandler   = Handler[mcp.CallToolRequest, *mcp.CreateTaskResult]
		promptHandler = Handler[mcp.GetPromptRequest, *mcp.GetPromptResult]
	)
	s.Tools = openTypedTable(f, private, "toolsMu", "tools", func(_ string, entry *server.ServerTool) (policy.Definition, *toolHandler) {
		return ToolDefinition(&entry.Tool), (*toolHandler)(&entry.Handler)
	})
	s.TaskTools = openTypedTable(f, private, "toolsMu", "taskTools", func(_ string, entry *server.ServerTaskTool) (policy.Definition, *taskHandler) {
		return ToolDefinition(&entry.Tool), (*taskHandler)(&entry.Handler)
	})
	prompts := reflectx.PointerTo[map[string]mcp.Prompt](f, private, "prompts")
	s.Prompts = openTypedTable(f, private, "promptsMu", "promptHandlers", func(name string, handler *server.PromptHandlerFunc) (policy.Definition, *promptHandler) {
		return promptDefinition(new((*prompts)[name])), (*promptHandler)(handler)
	})
	s.Notifications = openTypedTable(f, private, "notificationHandlersMu", "notificationHandlers",
		func(_ string, handler *server.NotificationHandlerFunc) (policy.Definition, *server.NotificationHandlerFunc) {
			return policy.Definition{}, handler
		})

	resourceHandler := reflectx.Access[server.ResourceHandlerFunc](f, f.Elements(private.Type(), "resources"), "handler")
	s.Resources = openTable(f, private, "resourcesMu", "resources", func(entry reflect.Value) (policy.Definition, *ResourceHandler) {
		return policy.Definition{}, (*ResourceHandler)(resourceHandler(entry))
	})
	templateType := f.Elements(private.Type(), "resourceTemplates")
	template := reflectx.Access[mcp.ResourceTemplate](f, templateType, "template")
	templateHandler := reflectx.Access[server.ResourceTemplateHandlerFunc](f, templateType, "handler")
	s.Templates = openTable(f, private, "resourcesMu", "resourceTemplates", func(entry reflect.Value) (policy.Definition, *ResourceHandler) {
		return templateDefinition(template(entry).URITemplate), (*ResourceHandler)(templateHandler(entry))
	})
}
