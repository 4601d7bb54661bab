package appkey_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/tenant"
)

func authenticate(ctx context.Context, store state.Store, key string) (auth.Context, error) {
	r := httptest.NewRequestWithContext(ctx, http.MethodPost, "/mcp", nil)
	r.Header.Set("Authorization", "Bearer "+key)
	return appkey.Strategy(store).Authenticate(r)
}

func TestKeyLifecycle(t *testing.T) {
	timer := new(clock.Clock)
	ctx := clock.NewContext(t.Context(), timer)
	store := mcptest.Must(state.Open(ctx, "memory:"))
	ann := guardtest.As(t, state.NewContext(ctx, store), guardtest.Caller{Subject: "ann", Tenant: "acme", Scopes: []string{"read"}})
	foreigner := guardtest.As(t, ann, guardtest.Caller{Tenant: "other"})

	key, secret, err := appkey.Create(ann, appkey.Spec{Name: "ci", Scopes: []string{"read"}, Target: "app", Lifetime: time.Hour})
	mcptest.Equal(t, err, nil)
	text := secret.Reveal()
	who := mcptest.Must(authenticate(ctx, store, text))
	mcptest.Equal(t, fmt.Sprintln(text[:4], who.Kind, who.TenantID, who.Target, who.Scopes, key.CreatedBy), "mgk_ app_key acme app [read] ann\n")
	stored := mcptest.Must(store.Get(ctx, "appkey/"+identity.Tag(auth.MainNamespace, "acme"), key.ID))
	mcptest.Lacks(t, string(stored.Value), text[len(text)-20:])

	for _, wrong := range []string{text[:len(text)-4] + "AAAA", text[:20], "mgk_" + strings.Repeat("é", len(text)/2)} {
		_, err := authenticate(ctx, store, wrong)
		mcptest.Equal(t, errors.Is(err, auth.ErrUnauthorized), true)
	}
	_, err = authenticate(ctx, store, "another-kind")
	mcptest.Equal(t, errors.Is(err, auth.ErrUnrecognized), true)

	mcptest.Equal(t, len(mcptest.Must(appkey.List(foreigner))), 0)
	mcptest.Equal(t, appkey.Revoke(foreigner, key.ID), state.ErrNotFound)
	mcptest.Equal(t, mcptest.Must(appkey.List(ann))[0].Name, "ci")
	timer.Advance(time.Hour)
	_, err = authenticate(ctx, store, text)
	mcptest.Contains(t, err.Error(), "expired")

	mcptest.Equal(t, store.Close(), nil)
	_, err = authenticate(ctx, store, text)
	mcptest.Equal(t, errors.Is(err, auth.ErrUnavailable), true)
}

func TestCreateRefuses(t *testing.T) {
	ann := guardtest.Context(t, guardtest.Caller{Tenant: "acme", Scopes: []string{"read"}})
	for says, attempt := range map[string]struct {
		ctx  context.Context
		spec appkey.Spec
	}{
		"insufficient scope": {ann, appkey.Spec{Scopes: []string{"admin"}}},
		"is not a scope":     {ann, appkey.Spec{Scopes: []string{"a b"}}},
		"negative":           {ann, appkey.Spec{Lifetime: -1}},
		"256 bytes":          {ann, appkey.Spec{Name: strings.Repeat("n", 257)}},
		"need a tenant":      {guardtest.As(t, ann, guardtest.Caller{Anonymous: true}), appkey.Spec{}},
		"cannot create":      {auth.NewContext(ann, auth.Context{Kind: auth.KindAppKey, TenantID: "acme"}), appkey.Spec{}},
		"another target":     {auth.NewContext(ann, auth.Context{Target: "app", TenantID: "acme"}), appkey.Spec{}},
		"no store":           {t.Context(), appkey.Spec{}},
	} {
		_, _, err := appkey.Create(attempt.ctx, attempt.spec)
		mcptest.Contains(t, fmt.Sprint(err), says)
	}
	mcptest.Equal(t, len(mcptest.Must(appkey.List(ann))), 0)
}

func TestKeysPerTenantAreLimited(t *testing.T) {
	ctx := guardtest.Context(t, guardtest.Caller{Tenant: "acme"})
	var err error
	made := -1
	for ; err == nil && made <= 1000; made++ {
		_, _, err = appkey.Create(ctx, appkey.Spec{})
	}
	mcptest.Equal(t, made, 1000)
	mcptest.Contains(t, err.Error(), "1000 app keys")
}

func Example() {
	store, _ := state.Open(context.Background(), "memory:")
	// In a handler, the request's context has the store and the tenant already.
	ctx := tenant.NewContext(state.NewContext(context.Background(), store), "acme")

	key, secret, _ := appkey.Create(ctx, appkey.Spec{Name: "nightly export", Scopes: []string{"read"}})
	fmt.Println(key.Name, secret, secret.Reveal()[:4])
	fmt.Println(appkey.Revoke(ctx, key.ID))
	// Output:
	// nightly export [redacted] mgk_
	// <nil>
}
