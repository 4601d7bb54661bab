package scopes_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/tenant"
)

func TestCheck(t *testing.T) {
	bare := context.Background()
	user := auth.NewContext(bare, auth.Context{ClientID: "local", Scopes: []string{"a", "b", "team:*", ""}})
	skip := &rule.Settings{Skip: true}
	for name, c := range map[string]struct {
		ctx  context.Context
		need []string
		want error
	}{
		"all held":           {user, []string{"b", "a"}, nil},
		"none needed":        {user, nil, nil},
		"one missing":        {user, []string{"a", "c"}, auth.ErrForbidden},
		"case":               {user, []string{"A"}, auth.ErrForbidden},
		"no wildcards":       {user, []string{"team:1"}, auth.ErrForbidden},
		"empty scope":        {user, []string{""}, auth.ErrForbidden},
		"bare context":       {bare, nil, auth.ErrUnauthorized},
		"tenant, no caller":  {tenant.NewContext(bare, "acme"), []string{"a"}, auth.ErrUnauthorized},
		"local caller":       {auth.NewContext(bare, identity.Local()), []string{"c"}, nil},
		"skipped":            {rule.NewContext(user, skip), []string{"c"}, nil},
		"skipped, no caller": {rule.NewContext(bare, skip), []string{"c"}, auth.ErrUnauthorized},
	} {
		if err := scopes.Check(c.ctx, c.need...); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
	if n := testing.AllocsPerRun(100, func() { _ = scopes.Check(user, "a", "b") }); n != 0 {
		t.Errorf("a passing check allocates %v times", n)
	}
}

func TestRefusalNamesAllScopesAndIsRecorded(t *testing.T) {
	var record rpc.RaisedErrors
	ctx := auth.NewContext(context.WithValue(t.Context(), rpc.RaisedKey{}, &record), auth.Context{Scopes: []string{"a"}})
	refusal, ok := errors.AsType[*auth.Error](scopes.Check(ctx, "a", "b"))
	if !ok || !slices.Equal(refusal.Scopes, []string{"a", "b"}) || record.QuotedIn(refusal.Error()) == nil {
		t.Errorf("got %#v", refusal)
	}
}
