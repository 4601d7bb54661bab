package transport

import (
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// throttle counts the request against its caller and its tenant. A refused request
// counts against neither, so one caller's retries cannot use up the tenant's limit.
func (x *exchange) throttle() *auth.Error {
	g := x.gate
	if g.perCaller == nil && g.perTenant == nil {
		return nil
	}
	now := clock.Now(x.ctx)
	whose, allowed := "caller", g.config.RateLimitPerCaller
	wait, undo := g.perCaller.Take(x.sender(), now)
	if wait == 0 && x.caller != nil && x.caller.TenantID != "" {
		wait, _ = g.perTenant.Take(identity.Tag(x.caller.Namespace, x.caller.TenantID), now)
		if wait > 0 {
			whose, allowed = "tenant", g.config.RateLimitPerTenant
			undo()
		}
	}
	if wait == 0 {
		return nil
	}
	x.response.Header().Set("Retry-After", httpserver.RetryAfter(wait))
	return rpc.Refusef(auth.ReasonRateLimited, "too many requests: a %s may make %d a minute", whose, allowed)
}

// sender names whom the limits count: the caller or, for an anonymous request, its address.
func (x *exchange) sender() string {
	if x.caller == nil {
		return httpserver.ClientAddress(x.request)
	}
	return identity.Owner(x.caller)
}
