package state_test

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/state"
)

func init() {
	state.Register(" Careless ", func(_ context.Context, address string) (state.Store, error) {
		parsed, err := url.Parse(address)
		if err != nil {
			return nil, err
		}
		password, _ := parsed.User.Password()
		return nil, fmt.Errorf("%q with %s: %w", address, password, errDriver)
	})
}

func TestOpenMemory(t *testing.T) {
	for _, address := range []string{"", " ", "memory", "memory:", " MEMORY: ", "memory://", "Memory:?total_bytes=5"} {
		if store, ok := openStore(t, address).(state.VolatileStore); !ok || !store.Volatile() {
			t.Errorf("%q did not give the memory store", address)
		}
	}
}

func TestOpenErrorsSuggestAFixAndHidePasswords(t *testing.T) {
	for address, want := range map[string]string{
		"sqlite:state.db":                 `import _ "github.com/mcpguard-go/mcpguard/state/sqlite"`,
		"PostgreSQL://u:secret@db/x":      `/state/postgres"`,
		"rediss://:secret@db":             `/state/redis"`,
		"mysql://u:secret@db":             "careless, memory",
		"host=db password=secret:1":       "no scheme",
		"state.db":                        "sqlite:PATH",
		"memory://u:secret@db":            "write the URL as",
		"memory:?tenant_bytes=1MB":        "tenant_bytes must be",
		"memory:?total_bytes=0":           "total_bytes must be",
		"memory:?password=secret":         "unknown setting",
		"CARELESS://u:secret%21@db":       `"careless://u:xxxxx@db" with xxxxx`,
		"careless://u:secret@db?user=a@b": "with xxxxx",
		"careless://db?password=secret":   "password=xxxxx",
		"careless://u:secret/more@db":     "malformed",
	} {
		_, err := state.Open(t.Context(), address)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("Open(%q): got %v, want %q and no password", address, err, want)
		}
	}
	if _, err := state.Open(t.Context(), "careless://u:secret@db"); !errors.Is(err, errDriver) {
		t.Errorf("%v hides its cause from errors.Is", err)
	}
}

func TestBadRegistrationPanics(t *testing.T) {
	for _, scheme := range []string{"MEMORY", "", "mine:"} {
		t.Run(scheme, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			state.Register(scheme, state.Open)
		})
	}
}
