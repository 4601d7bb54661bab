package transport

import (
	"cmp"
	"context"
	"maps"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// Endpoint is the MCP endpoint at which a request arrived.
type Endpoint struct {
	// Path is below the base URL, such as "/acme/mcp".
	Path string
	// Wildcards holds the values of the wildcards in the endpoint's pattern, such
	// as "slug" in "/{slug}/mcp". It is empty if the pattern has none.
	Wildcards map[string]string
	// TenantID is the tenant that EndpointTenant named, or empty without wildcards.
	TenantID string
}

// EndpointFromContext returns the endpoint of the request that a handler, rule
// or resolver is serving. It reports false where there is none, as on stdio.
func EndpointFromContext(ctx context.Context) (Endpoint, bool) {
	found, ok := ctx.Value(call.EndpointKey{}).(*call.Endpoint)
	if !ok {
		return Endpoint{}, false
	}
	endpoint := Endpoint(*found)
	endpoint.Wildcards = maps.Clone(endpoint.Wildcards)
	return endpoint, true
}

func (x *exchange) setEndpoint(path string) {
	x.endpoint = path
	x.call.Endpoint.Path = cmp.Or(path, "/")
	x.call.Endpoint.Wildcards, _ = x.gate.site.Endpoint.Match(path)
}

// endpointTenant returns the tenant that owns the endpoint at path, or "" if the server has only one endpoint.
func (g *Gate) endpointTenant(ctx context.Context, path string) (string, *auth.Error) {
	if !g.site.Endpoint.Varies() {
		return "", nil
	}
	wildcards, matches := g.site.Endpoint.Match(path)
	var owner string
	var err error
	if matches {
		owner, err = g.config.EndpointTenant(ctx, wildcards)
	}
	switch {
	case err != nil:
		return "", &auth.Error{Reason: auth.ReasonUnavailable, Message: "the endpoint cannot be looked up; try again", Cause: err}
	case owner == "":
		return "", rpc.Refusef(auth.ReasonUnknownEndpoint, "there is no endpoint at %.200s", strings.TrimSuffix(path, "/"))
	}
	return owner, nil
}

// checkEndpoint returns the tenant that owns the request's endpoint, and refuses
// a caller of any other tenant. Endpoints belong to tenants of the main namespace.
func (x *exchange) checkEndpoint(who *auth.Context) (owner string, _ *auth.Error) {
	if x.call.Endpoint.Path == "" {
		return "", nil
	}
	owner, refusal := x.gate.endpointTenant(&x.call, x.endpoint)
	if owner == "" || who == nil || who.Kind == auth.KindLocal {
		return owner, refusal
	}
	if who.TenantID != owner || who.Namespace != auth.MainNamespace {
		return "", rpc.Refusef(auth.ReasonWrongResource, "the credential is for another tenant's endpoints")
	}
	return owner, nil
}
