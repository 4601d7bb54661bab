package state

import (
	"context"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/ctxkey"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/tenant"
)

// These prefixes are part of the stored format. The shared view and the user views use one
// space, so that they share the tenant's quota.
const (
	tenantSpacePrefix = "tenant/"
	sharedKeyPrefix   = "s/"
	userKeyPrefix     = "u/"
)

// NewContext returns a context in which For and ForUser use store. The guard calls it for
// each request; call it yourself for work outside a request.
func NewContext(ctx context.Context, store Store) context.Context {
	return context.WithValue(ctx, ctxkey.Store{}, store)
}

// For returns the state that all users of the context's tenant share.
// If ctx has no store or no valid tenant, the view's methods return an error that says so.
func For(ctx context.Context) View {
	store, ok := ctx.Value(ctxkey.Store{}).(Store)
	if !ok {
		return View{}
	}
	id, err := tenant.FromContext(ctx)
	if err != nil {
		return View{problem: refusal(auth.ReasonInvalidTenant, "a valid tenant is required: %v", err)}
	}
	space := tenantSpacePrefix + id
	if c := identity.Caller(ctx); c != nil && c.Namespace != auth.MainNamespace {
		space += "@" + identity.Tag(c.Namespace)
	}
	return View{store: store, space: space, keyPrefix: sharedKeyPrefix}
}

// ForUser returns the state that is private to the caller within the tenant.
// It is keyed by the caller's kind and subject, so it is the same across tokens and
// clients. If ctx has no caller with a subject, the view's methods fail as unauthorized.
func ForUser(ctx context.Context) View {
	view := For(ctx)
	c := identity.Caller(ctx)
	switch {
	case view.store == nil:
		return view
	case c == nil:
		return View{problem: refusal(auth.ReasonMissingToken, "a user's own state requires a caller")}
	case c.Subject == "":
		return View{problem: refusal(auth.ReasonInvalidToken, "a user's own state requires a caller with a subject or a client ID")}
	}
	view.keyPrefix = userKeyPrefix + identity.Tag(string(c.Kind), c.Subject) + "/"
	return view
}
