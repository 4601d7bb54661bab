// Package guardtest tests tools and servers that use mcpguard.
//
// [Context] unit-tests a handler with no server and no token, and [CallTool] or
// [Authorize] adds its declared rule. [NewServer] and [Serve] run a real server
// over HTTP, with an [Issuer] that mints its tokens.
package guardtest

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/ctxkey"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/transport"
)

// Caller describes who calls in a test.
type Caller struct {
	// Tenant is empty for a caller who has none, and so cannot use state.
	Tenant string
	Scopes []string
	// Subject is "test-user" by default.
	Subject string
	// ClientID is "test-client" by default.
	ClientID string
	// Claims are added to the token's, and replace those of the same name. A nil value
	// removes one. Only a Server reads the other fields back from them.
	Claims map[string]any

	// Anonymous makes a caller without a credential. Credential is sent to a Server
	// as it is, such as an app key. Either overrides the fields above.
	Anonymous  bool
	Credential string
}

func (c Caller) withDefaults() Caller {
	c.Subject = cmp.Or(c.Subject, "test-user")
	c.ClientID = cmp.Or(c.ClientID, "test-client")
	return c
}

// claims returns standard overlaid with the caller's own claims.
func (c Caller) claims(standard map[string]any) map[string]any {
	c = c.withDefaults()
	standard["sub"] = c.Subject
	standard["client_id"] = c.ClientID
	if c.Tenant != "" {
		standard["tid"] = c.Tenant
	}
	if len(c.Scopes) > 0 {
		standard["scp"] = c.Scopes
	}
	maps.Copy(standard, c.Claims)
	maps.DeleteFunc(standard, func(_ string, value any) bool { return value == nil })
	return standard
}

// anonymous hides any caller and tenant that a context has.
type anonymous struct{ context.Context }

func (a anonymous) Value(key any) any {
	if key == (ctxkey.Caller{}) || key == (ctxkey.Tenant{}) {
		return nil
	}
	return a.Context.Value(key)
}

// Context returns what a handler gets when caller calls, with empty state
// of its own. The caller's Token is "test-token".
func Context(tb testing.TB, caller Caller) context.Context {
	tb.Helper()
	store, err := state.Open(tb.Context(), "memory:")
	if err != nil {
		tb.Fatalf("guardtest: %v", err)
	}
	return As(tb, state.NewContext(tb.Context(), store), caller)
}

// As returns ctx with another caller and the same store, to test who sees what.
func As(tb testing.TB, ctx context.Context, caller Caller) context.Context { //nolint:revive // tb comes first throughout this package.
	tb.Helper()
	claims, err := json.Marshal(caller.claims(map[string]any{}))
	if err != nil {
		tb.Fatalf("guardtest: Caller.Claims: %v", err)
	}
	if caller.Credential != "" {
		tb.Fatal("guardtest: only a Server can check a Caller's Credential")
	}
	if caller.Anonymous {
		return anonymous{ctx}
	}
	caller = caller.withDefaults()
	return auth.NewContext(ctx, auth.Context{
		ClientID: caller.ClientID,
		Subject:  caller.Subject,
		Scopes:   caller.Scopes,
		TenantID: caller.Tenant,
		Claims:   auth.Claims(claims),
		Token:    auth.NewSecret("test-token"),
	})
}

// WithHierarchy returns ctx with scopes that imply others, as Config.Hierarchy does for a server.
func WithHierarchy(tb testing.TB, ctx context.Context, hierarchy scopes.Hierarchy) context.Context { //nolint:revive // As above.
	tb.Helper()
	checked, err := rule.NewHierarchy(hierarchy)
	if err != nil {
		tb.Fatalf("guardtest: the hierarchy: %v", err)
	}
	return rule.NewContext(ctx, &rule.Settings{Hierarchy: checked})
}

// WithEndpoint returns a context in which transport.EndpointFromContext finds endpoint.
func WithEndpoint(ctx context.Context, endpoint transport.Endpoint) context.Context {
	return context.WithValue(ctx, call.EndpointKey{}, new(call.Endpoint(endpoint)))
}
