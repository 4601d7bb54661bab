package state_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/state"
)

// FuzzCursor holds that any cursor is refused, or gives only the tenant's own keys with the prefix.
func FuzzCursor(f *testing.F) {
	store := state.NewContext(context.Background(), mcptest.Must(state.Open(context.Background(), "memory:")))
	in := func(id string) context.Context {
		return auth.NewContext(store, auth.Context{Subject: "ann", TenantID: id})
	}
	for _, id := range []string{"ours", "other"} {
		for value, view := range map[string]state.View{id: state.For(in(id)), "private": state.ForUser(in(id))} {
			mcptest.Equal(f, view.SetMany(store, map[string]any{"a1": value, "a2": value, "aé": value, "b": value}), nil)
			f.Add("a", mcptest.Must(view.List(store, "a", "", 1)).NextCursor)
		}
	}
	f.Add("\xff", "")
	f.Fuzz(func(t *testing.T, prefix, cursor string) {
		page, err := state.For(in("ours")).List(store, prefix, cursor, 0)
		if refusal, ok := errors.AsType[*auth.Error](err); err != nil && (!ok || refusal.Reason != auth.ReasonInvalidArguments && refusal.Reason != auth.ReasonTooLarge) {
			t.Fatalf("refused with %v", err)
		}
		for _, item := range page.Items {
			if string(item.Value) != `"ours"` || !strings.HasPrefix(item.Key, prefix) {
				t.Fatalf("got %s: %s", item.Key, item.Value)
			}
		}
	})
}
