package mcpgo

import (
	"reflect"
	"sync"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
)

// Session returns the session that mcp-go holds under id, or nil.
func (s *Server) Session(id string) server.ClientSession {
	found, _ := s.sessions.Load(id)
	session, _ := found.(server.ClientSession)
	return session
}

// SessionTable holds one kind of item for all the sessions of an HTTP server.
type SessionTable[V any] struct {
	mu *sync.RWMutex
	// bySession maps a session's ID and a name to an item.
	bySession *map[string]map[string]V
}

// Wrap is Table.Wrap for one session's items. The session's own methods would
// need a read and then a write, which could undo a change made between the two.
func (t SessionTable[V]) Wrap(sessionID string, needs func(name string, item V) bool, wrap func(name string, item V) V) {
	var names []string
	t.mu.RLock()
	for name, item := range (*t.bySession)[sessionID] {
		if needs(name, item) {
			names = append(names, name)
		}
	}
	t.mu.RUnlock()
	if names == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	items := (*t.bySession)[sessionID]
	for _, name := range names {
		if item, ok := items[name]; ok && needs(name, item) {
			items[name] = wrap(name, item)
		}
	}
}

// SessionTables are the items that the sessions of one HTTP server have of their own.
type SessionTables struct {
	Tools     SessionTable[server.ServerTool]
	Resources SessionTable[server.ServerResource]
	Templates SessionTable[server.ServerResourceTemplate]
}

// SessionTablesOf may be called once Open has succeeded, which checks their fields.
func SessionTablesOf(transport *server.StreamableHTTPServer) SessionTables {
	return openSessionTables(new(reflectx.Fields), transport)
}

func openSessionTables(f *reflectx.Fields, transport *server.StreamableHTTPServer) SessionTables {
	private := reflect.ValueOf(transport).Elem()
	return SessionTables{
		Tools:     openSessionTable[server.ServerTool](f, private, "sessionTools", "tools"),
		Resources: openSessionTable[server.ServerResource](f, private, "sessionResources", "resources"),
		Templates: openSessionTable[server.ServerResourceTemplate](f, private, "sessionResourceTemplates", "templates"),
	}
}

func openSessionTable[V any](f *reflectx.Fields, transport reflect.Value, storeName, mapName string) SessionTable[V] {
	if _, ok := f.Declared(transport.Type(), storeName, func(t reflect.Type) bool { return t.Kind() == reflect.Pointer }); !ok {
		return SessionTable[V]{}
	}
	store := reflectx.Writable(transport, storeName).Elem()
	return SessionTable[V]{reflectx.PointerTo[sync.RWMutex](f, store, "mu"), reflectx.PointerTo[map[string]map[string]V](f, store, mapName)}
}

// SessionIDs returns the IDs of the sessions that mcp-go holds.
func (s *Server) SessionIDs() (ids []string) {
	for id := range s.sessions.Range {
		if text, ok := id.(string); ok {
			ids = append(ids, text)
		}
	}
	return ids
}
