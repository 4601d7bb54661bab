package mcpgo

import (
	"reflect"
	"sync"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
)

// taskTable is mcp-go's map of tasks, which its API shows to one session at a time.
type taskTable struct {
	mu      *sync.RWMutex
	entries reflect.Value
	task    reflectx.Accessor[mcp.Task]
}

func openTasks(f *reflectx.Fields, private reflect.Value) taskTable {
	f.Declared(private.Type(), "tasks", func(t reflect.Type) bool { return t.Kind() == reflect.Map && t.Elem().Kind() == reflect.Pointer })
	return taskTable{
		mu:      reflectx.PointerTo[sync.RWMutex](f, private, "tasksMu"),
		entries: reflectx.Writable(private, "tasks"),
		task:    reflectx.Access[mcp.Task](f, f.Elements(private.Type(), "tasks"), "task"),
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
