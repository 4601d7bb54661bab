package transport

import (
	"context"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// throttle counts the request against its caller and its tenant. One that is
// refused counts against neither, so a noisy caller cannot drain the tenant's share by retrying.
func (x *exchange) throttle() *auth.Error {
	g := x.gate
	if g.perCaller == nil && g.perTenant == nil {
		return nil
	}
	now, key := clock.Now(x.ctx), httpserver.ClientAddress(x.request)
	if x.caller != nil {
		key = identity.Owner(x.caller)
	}
	whose, allowed := "caller", g.CallerRate
	wait, undo := g.perCaller.Take(key, now)
	if wait == 0 && x.caller != nil && x.caller.TenantID != "" {
		if wait, _ = g.perTenant.Take(identity.Tag(x.caller.Namespace, x.caller.TenantID), now); wait > 0 {
			whose, allowed = "tenant", g.TenantRate
			undo()
		}
	}
	if wait == 0 {
		return nil
	}
	x.response.Header().Set("Retry-After", httpserver.RetryAfter(wait))
	return rpc.Refusef(auth.ReasonRateLimited, "too many requests: a %s may make %d a minute", whose, allowed)
}

// RateLimitKey makes mcp-go's WithRateLimit count by caller where it would count
// by session. A caller can open any number of those, and a request without one has an ID of its own.
func (g *Gate) RateLimitKey(ctx context.Context, pick func(context.Context) string) string {
	gated := call.AtGate(ctx)
	session, ok := server.ClientSessionFromContext(ctx).(requestSession)
	if gated == nil || !ok {
		return pick(ctx)
	}
	sender := &senderSession{requestSession: session, name: "caller-" + identity.Owner(gated.Caller)}
	if gated.Caller == nil {
		sender.name = "address-" + httpserver.ClientAddress(gated.Request)
	}
	key := pick(g.Server.WithContext(ctx, sender))
	if sender.asked && key != sender.name {
		// A KeyFunc that looks the ID up finds nothing, and must not put all callers under one key.
		return sender.name + "/" + key
	}
	return key
}

// senderSession is a session whose ID names the sender of the request.
type senderSession struct {
	requestSession
	name  string
	asked bool
}

func (s *senderSession) SessionID() string {
	s.asked = true
	return s.name
}
