package mcpguard

import (
	"net/http"

	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// Route is a plain HTTP handler with its rule. The other fields are as in Tool.
//
// The arguments of its rule and resolver are the wildcards in the pattern that
// http.ServeMux matched, such as team in "GET /teams/{team}/export".
type Route struct {
	// Name identifies the route in audit events, Definitions and DefaultRule. Each route needs its own.
	Name    string
	Scopes  scopes.Rule
	Target  scopes.Resolver
	AppKeys bool
	Handler http.Handler
}

// Protect returns the route's handler behind the guard, to mount in HTTP.Routes or
// in your own router. A request to it passes the same checks, limits and audit as
// one to the MCP endpoint, and its context has the same caller, state and backend.
// The handler reports a refusal with transport.WriteError.
//
// Protect panics on a malformed route, or on a second route of the same name.
func (c *Core) Protect(route Route) http.Handler {
	c.policy.AddRoute(route.Name, policy.Access{Scopes: route.Scopes, Target: route.Target, AppKeys: route.AppKeys}, route.Handler != nil)
	return c.gate.Protect(route.Name, route.Handler)
}
