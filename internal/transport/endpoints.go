package transport

import (
	"context"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// endpointTenant returns the tenant that owns the endpoint at path, or "" if there is only the one endpoint.
func (g *Gate) endpointTenant(ctx context.Context, path string) (string, *auth.Error) {
	if !g.Site.Endpoint.Varies() {
		return "", nil
	}
	values, _ := g.Site.Endpoint.Match(path)
	owner, err := g.EndpointTenant(ctx, values)
	switch {
	case err != nil:
		return "", &auth.Error{Reason: auth.ReasonUnavailable, Message: "the endpoint cannot be looked up; try again", Cause: err}
	case owner == "":
		return "", rpc.Refusef(auth.ReasonUnknownEndpoint, "there is no endpoint at %s", strings.TrimSuffix(path, "/"))
	}
	return owner, nil
}

// checkEndpoint lets a caller use its own tenant's endpoints and no other. The
// application's tenants are those of the main namespace.
func (x *exchange) checkEndpoint(who *auth.Context) *auth.Error {
	owner, refusal := x.gate.endpointTenant(&x.call, x.endpoint)
	if owner != "" && who != nil && who.Kind != auth.KindLocal && (who.TenantID != owner || who.Namespace != auth.MainNamespace) {
		return rpc.Refusef(auth.ReasonWrongResource, "the credential is for another tenant's endpoints")
	}
	return refusal
}
