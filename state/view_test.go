package state_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/tenant"
)

func TestViewsAreKeptApart(t *testing.T) {
	ctx := newContext(t, "")
	partner := auth.NewContext(ctx, auth.Context{TenantID: "acme", Subject: "ann", Namespace: "partner"})
	local := auth.NewContext(ctx, auth.Context{TenantID: "acme", Subject: "ann", Kind: auth.KindLocal})
	views := []state.View{
		state.For(ctx), state.For(as(ctx, "acme2", "ann")), state.For(partner),
		state.ForUser(ctx), state.ForUser(as(ctx, "acme", "bob")), state.ForUser(as(ctx, "acme2", "ann")),
		state.ForUser(partner), state.ForUser(local),
	}
	for i, view := range views {
		must(t, view.Set(ctx, "k", i))
	}
	for i, view := range views {
		wantValue(ctx, t, view, "k", i)
		if page, err := view.List(ctx, "", "", 0); err != nil || len(page.Items) != 1 {
			t.Errorf("view %d lists %v, %v; want its one item", i, page, err)
		}
	}
	wantValue(ctx, t, state.For(as(ctx, "acme", "bob")), "k", 0)
}

func TestStoredFormat(t *testing.T) {
	store := openStore(t, "")
	background := tenant.NewContext(state.NewContext(t.Context(), store), "acme")
	partner := auth.NewContext(background, auth.Context{TenantID: "acme", Subject: "ann", Namespace: "partner"})
	must(t, state.For(background).Set(background, "k", "<b>"))
	must(t, state.ForUser(partner).Set(partner, "k", "<b>"))
	for space, key := range map[string]string{
		"tenant/acme":                            "s/k",
		"tenant/acme@" + identity.Tag("partner"): "u/" + identity.Tag("token", "ann") + "/k",
	} {
		if got, err := store.Get(background, space, key); err != nil || string(got.Value) != "\x01\"<b>\"" {
			t.Errorf("%s %s holds %q, %v", space, key, got.Value, err)
		}
	}
	must(t, store.Write(background, "tenant/acme", state.Write{Key: "s/k", Value: []byte("\x02{}")}))
	wantRefusal(t, state.For(background).Get(background, "k", new(any)), auth.ReasonUnavailable, "unknown format version")
}

func TestTTL(t *testing.T) {
	ctx := newContext(t, "")
	view := state.For(ctx)
	must(t, view.SetMany(ctx, map[string]any{"brief": 1, "kept": 1}, state.TTL(time.Hour)))
	must(t, view.Set(ctx, "kept", 2, state.Option{}))
	clock.From(ctx).Advance(59 * time.Minute)
	wantValue(ctx, t, view, "brief", 1)
	clock.From(ctx).Advance(time.Minute)
	wantAbsent(ctx, t, view, "brief")
	wantValue(ctx, t, view, "kept", 2)
}

func TestBatches(t *testing.T) {
	ctx := newContext(t, "")
	view := state.For(ctx)
	must(t, view.SetMany(ctx, map[string]any{"a": 1, "b": 2, "c": 3, "d": 4}))
	wantRefusal(t, view.SetMany(ctx, map[string]any{"a": 9, "z": func() {}}), auth.ReasonInvalidArguments, "JSON")
	wantRefusal(t, view.DeleteMany(ctx, "a", ""), auth.ReasonInvalidArguments, "empty")
	must(t, view.DeleteMany(ctx, "b", "b", "absent"))
	must(t, view.Delete(ctx, "d"))
	got, err := view.GetMany(ctx, "c", "b", "a", "c", "d")
	must(t, err)
	if diff := cmp.Diff([]state.Item{{Key: "c", Value: []byte("3")}, {Key: "a", Value: []byte("1")}}, got); diff != "" {
		t.Error(diff)
	}
}

func TestLimits(t *testing.T) {
	ctx := newContext(t, "")
	view := state.ForUser(ctx)
	longest := strings.Repeat("k", 1024)
	largest := strings.Repeat("v", 1<<20-len(`""`))
	must(t, view.Set(ctx, longest, largest))

	for _, key := range []string{"", longest + "k", "a\x00b", "\xff"} {
		wantRefusal(t, view.Set(ctx, key, 1), auth.ReasonInvalidArguments, "a key")
		wantRefusal(t, view.Get(ctx, key, new(any)), auth.ReasonInvalidArguments, "a key")
	}
	wantRefusal(t, view.Get(ctx, longest, new(int)), auth.ReasonInvalidArguments, "*int")
	wantRefusal(t, view.Set(ctx, "k", 1, state.TTL(0)), auth.ReasonInvalidArguments, "TTL")
	wantRefusal(t, errorOf(view.List(ctx, "", "", -1)), auth.ReasonInvalidArguments, "negative")
	wantRefusal(t, errorOf(view.List(ctx, "\x00", "", 0)), auth.ReasonInvalidArguments, "a prefix")
	wantRefusal(t, view.Set(ctx, "k", largest+"v"), auth.ReasonTooLarge, "1048576")
	wantRefusal(t, view.SetMany(ctx, numbered(1001, 1)), auth.ReasonTooLarge, "1000")
	wantRefusal(t, view.SetMany(ctx, numbered(16, largest)), auth.ReasonTooLarge, "16777216")
}

func numbered(count int, value any) map[string]any {
	values := map[string]any{}
	for i := range count {
		values[fmt.Sprintf("k%04d", i)] = value
	}
	return values
}

var errDriver = errors.New("dial db.internal: refused")

type brokenStore struct{ state.Store }

func (brokenStore) Get(context.Context, string, string) (state.Record, error) {
	return state.Record{}, errDriver
}

func (brokenStore) List(context.Context, string, string, string, int) ([]state.Record, error) {
	return nil, errDriver
}

func (brokenStore) Write(context.Context, string, ...state.Write) error { return errDriver }

func TestEveryViewMethodReturnsAndRecordsErrors(t *testing.T) {
	ctx := newContext(t, "")
	noCaller := tenant.NewContext(state.NewContext(t.Context(), openStore(t, "")), "acme")
	for name, test := range map[string]struct {
		view   state.View
		reason auth.Reason
		text   string
		cause  error
	}{
		"no store":     {state.For(t.Context()), auth.ReasonUnavailable, "guardtest.Context", nil},
		"no tenant":    {state.For(as(ctx, "", "ann")), auth.ReasonInvalidTenant, "has no tenant", nil},
		"bad tenant":   {state.ForUser(as(ctx, "a..b", "ann")), auth.ReasonInvalidTenant, "'..'", nil},
		"no caller":    {state.ForUser(noCaller), auth.ReasonMissingToken, "caller", nil},
		"no subject":   {state.ForUser(as(ctx, "acme", "")), auth.ReasonInvalidToken, "subject", nil},
		"broken store": {state.For(state.NewContext(ctx, brokenStore{})), auth.ReasonUnavailable, "store is unavailable", errDriver},
	} {
		t.Run(name, func(t *testing.T) {
			noted := new(rpc.RaisedErrors)
			ctx := context.WithValue(ctx, rpc.RaisedKey{}, noted)
			view := test.view
			check := func(err error) {
				t.Helper()
				wantRefusal(t, err, test.reason, test.text)
				if noted.QuotedIn(err.Error()) == nil || !errors.Is(errors.Unwrap(err), test.cause) || strings.Contains(err.Error(), "db.internal") {
					t.Errorf("%#v must be noted, and hold the driver's error as its cause only", err)
				}
				*noted = rpc.RaisedErrors{}
			}
			check(view.Get(ctx, "k", new(any)))
			check(view.Set(ctx, "k", 1))
			check(view.Delete(ctx, "k"))
			check(errorOf(view.GetMany(ctx, "k")))
			check(errorOf(view.List(ctx, "", "", 0)))
			check(errorOf(state.Update(ctx, view, "k", increment)))
			var last error
			for _, err := range view.All(ctx, "") {
				last = err
			}
			check(last)
		})
	}
}
