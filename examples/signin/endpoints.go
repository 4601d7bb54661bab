package main

import (
	"context"
	"slices"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/transport"
)

const readOnlySuffix = "-readonly"

// endpointOwner returns the tenant that owns /<slug>/mcp, or "". Each tenant has
// the endpoint of its own name, and the first user's tenant also has a read-only one.
func endpointOwner(users []user, slug string) string {
	switch {
	case slices.ContainsFunc(users, func(u user) bool { return u.tenant == slug }):
		return slug
	case slug == readOnlySlug(users):
		return users[0].tenant
	}
	return ""
}

func readOnlySlug(users []user) string { return users[0].tenant + readOnlySuffix }

// writeRule needs mcp:write, and refuses every call at the read-only endpoint. That limits a client
// which was given that URL. It does not limit the user, whose token works at the tenant's other endpoint too.
func writeRule(ctx context.Context, _ scopes.Arguments) (scopes.Rule, error) {
	if endpoint, ok := transport.EndpointFromContext(ctx); ok && endpoint.Wildcards["tenant"] == endpoint.TenantID+readOnlySuffix {
		return scopes.Rule{}, &auth.Error{Reason: auth.ReasonEndpointForbidden, Message: "this endpoint is read-only"}
	}
	return scopes.All("mcp:write"), nil
}
