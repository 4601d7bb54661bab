package mcpgo

import (
	"reflect"
	"sync"

	"github.com/mark3labs/mcp-go/mcp"
)

// taskTable is mcp-go's map of tasks. mcp-go shows a task only to the session whose ID is stored with it.
type taskTable struct {
	mu        *sync.RWMutex
	entries   reflect.Value
	task      accessor[mcp.Task]
	sessionID accessor[string]
}

func openTasks(f *fields, private reflect.Value) taskTable {
	entryType := f.elements(private.Type(), "tasks")
	f.declared(private.Type(), "tasks", func(t reflect.Type) bool { return t.Kind() == reflect.Map && t.Elem().Kind() == reflect.Pointer })
	return taskTable{
		mu:        pointerTo[sync.RWMutex](f, private, "tasksMu"),
		entries:   writable(private, "tasks"),
		task:      access[mcp.Task](f, entryType, "task"),
		sessionID: access[string](f, entryType, "sessionID"),
	}
}

// Task returns a task's present state.
func (s *Server) Task(id string) (mcp.Task, bool) {
	s.tasks.mu.RLock()
	defer s.tasks.mu.RUnlock()
	entry := s.tasks.entries.MapIndex(reflect.ValueOf(id))
	if !entry.IsValid() {
		return mcp.Task{}, false
	}
	return *s.tasks.task(entry.Elem()), true
}

// MoveTask files a task under another session ID.
func (s *Server) MoveTask(id, sessionID string) {
	s.tasks.mu.Lock()
	defer s.tasks.mu.Unlock()
	if entry := s.tasks.entries.MapIndex(reflect.ValueOf(id)); entry.IsValid() {
		*s.tasks.sessionID(entry.Elem()) = sessionID
	}
}
