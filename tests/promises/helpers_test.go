package promises_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/tenant"
)

const secret = "0123456789abcdef0123456789abcdef"

var quiet = slog.New(slog.DiscardHandler)

var tiers = scopes.Hierarchy{"admin": {"write"}, "write": {"read"}}

var ownTeam = scopes.All("team:{team}:write")

// configFrom reads a Config from an environment that holds only variables, each NAME=value.
func configFrom(t *testing.T, variables ...string) mcpguard.Config {
	for _, name := range append(settings.EnvNames(new(mcpguard.Config)), "MCP_ENV", "NODE_ENV") {
		t.Setenv(name, "")
	}
	for _, setting := range variables {
		name, value, _ := strings.Cut(setting, "=")
		t.Setenv(name, value)
	}
	return mcpguard.ConfigFromEnv()
}

func panicOf(do func()) (text string) {
	defer func() { text = fmt.Sprint(recover()) }()
	do()
	return ""
}

func completion(ref any) object {
	return object{"ref": ref, "argument": object{"name": "a", "value": ""}}
}

// addStateTools adds "put" and "get", for one value in the tenant's state.
func (f *fixture) addStateTools() {
	f.handle("put", func(ctx context.Context, r request) (string, error) {
		return "", state.For(ctx).Set(ctx, "key", r.argument("value"))
	})
	f.handle("get", func(ctx context.Context, _ request) (value string, err error) {
		err = state.For(ctx).Get(ctx, "key", &value)
		if errors.Is(err, state.ErrNotFound) {
			return "nothing", nil
		}
		return value, err
	})
}

// addSessionTool adds "session", which answers with the ID of the session that it runs in.
func (f *fixture) addSessionTool() {
	f.handle("session", func(_ context.Context, r request) (string, error) { return r.Session, nil })
}

func (f *fixture) tenantContext(id string) context.Context {
	return tenant.NewContext(state.NewContext(f.t.Context(), f.Core.Store()), id)
}

// withKey returns a client with a new app key of the tenant acme.
func (f *fixture) withKey(spec appkey.Spec) mcptest.Client {
	_, key, err := appkey.Create(f.tenantContext("acme"), spec)
	mcptest.Equal(f.t, err, nil)
	return f.withToken(key.Reveal())
}

// flakyStore fails while down is set.
type flakyStore struct {
	state.Store
	down atomic.Bool
}

var errDown = errors.New("connection refused by db.internal")

func newFlakyStore(t *testing.T) *flakyStore {
	return &flakyStore{Store: mcptest.Must(state.Open(t.Context(), "memory:"))}
}

func (s *flakyStore) Get(ctx context.Context, space, key string) (state.Record, error) {
	if s.down.Load() {
		return state.Record{}, errDown
	}
	return s.Store.Get(ctx, space, key)
}

func (s *flakyStore) Write(ctx context.Context, space string, writes ...state.Write) error {
	if s.down.Load() {
		return errDown
	}
	return s.Store.Write(ctx, space, writes...)
}
