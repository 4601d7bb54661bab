package mcpgo

import (
	"context"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/identity"
)

// rateLimitKey makes mcp-go's WithRateLimit count by caller instead of by
// session. A caller could otherwise escape the limit with a new session, or with none.
func (a *Adapter) rateLimitKey(ctx context.Context, pick func(context.Context) string) string {
	gated := call.AtGate(ctx)
	session, ok := server.ClientSessionFromContext(ctx).(requestSession)
	if gated == nil || !ok {
		return pick(ctx)
	}
	sender := &senderSession{requestSession: session, name: "caller-" + identity.Owner(gated.Caller)}
	if gated.Caller == nil {
		sender.name = "address-" + httpserver.ClientAddress(gated.Request)
	}
	key := pick(a.server.WithContext(ctx, sender))
	if sender.asked && key != sender.name {
		// A KeyFunc that looks up this ID finds nothing, which must not put all callers under one key.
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
