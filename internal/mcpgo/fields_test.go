package mcpgo

import (
	"context"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
)

func TestChangedFieldsAreNamed(t *testing.T) {
	type later struct {
		sessions map[string]int //nolint:unused // Read by reflection.
		tasks    []int          //nolint:unused // Likewise.
	}
	var f reflectx.Fields
	private := reflect.ValueOf(new(later)).Elem()
	reflectx.PointerTo[sync.Map](&f, private, "sessions")
	openTasks(&f, private)
	new(Server).openTables(&f, private)
	new(replaceable).open(&f, private)
	for _, part := range []string{"later.sessions", "later.tasks,", "later.toolsMu", "later.rateLimit", "mcp-go@" + TestedVersion} {
		if err := changedFields(&f); err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("the error lacks %q: %v", part, err)
		}
	}
}

func TestTestedVersionIsTheOneInGoMod(t *testing.T) {
	text, err := os.ReadFile("../../go.mod")
	if err != nil || !strings.Contains(string(text), "mark3labs/mcp-go "+TestedVersion+"\n") {
		t.Errorf("go.mod does not name %s: %v", TestedVersion, err)
	}
}

// Without the count, each call would look at every handler.
func TestEveryRegistrationIsCounted(t *testing.T) {
	s, err := Open(server.NewMCPServer("test", "1"))
	if err != nil {
		t.Fatal(err)
	}
	s.CountRegistrations()
	for name, register := range map[string]func(){
		"AddTools":             func() { s.AddTools() },
		"SetTools":             func() { s.SetTools() },
		"AddTaskTools":         func() { s.AddTaskTools() },
		"AddPrompts":           func() { s.AddPrompts() },
		"SetPrompts":           func() { s.SetPrompts() },
		"AddResources":         func() { s.AddResources() },
		"SetResources":         func() { s.SetResources() },
		"AddResourceTemplates": func() { s.AddResourceTemplates() },
		"SetResourceTemplates": func() { s.SetResourceTemplates() },
	} {
		before, _ := s.Registrations()
		register()
		if after, counted := s.Registrations(); !counted || after == before {
			t.Errorf("%s is not counted", name)
		}
	}
}

func TestStdioSessionIsLocal(t *testing.T) {
	origin := Unknown
	hooks := new(server.Hooks)
	hooks.AddBeforePing(func(ctx context.Context, _ any, _ *mcp.PingRequest) {
		origin = OriginOf(ctx)
	})
	stdio := server.NewStdioServer(server.NewMCPServer("test", "1", server.WithHooks(hooks)))
	err := stdio.Listen(t.Context(), strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"ping"}`+"\n"), new(strings.Builder))
	if err != nil || origin != Local {
		t.Errorf("got origin %d, %v; want %d", origin, err, Local)
	}
}
