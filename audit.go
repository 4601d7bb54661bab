package mcpguard

import (
	"context"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/policy"
)

// AuditEvent is one decision. It holds no token and no arguments. A call that
// is admitted and then refused by its handler produces two events.
type AuditEvent struct {
	Time time.Time

	// These are empty when there is no caller.
	Kind                                auth.Kind
	Issuer, Subject, ClientID, TenantID string

	// Method is the JSON-RPC method, if it could be read. For a Route it is "http/"
	// and the HTTP method, and for a sign-in event "oauth/" and the authserver.EventKind.
	Method string
	// Name is the tool, the prompt, the resource's URI, the Route or the authorization server's path.
	Name string
	// Target is what a resolver found.
	Target string

	Allowed bool
	// Reason is empty when Allowed is set.
	Reason auth.Reason
}

// auditSignIn passes on an event that the authorization server has logged itself.
func (c *Core) auditSignIn(ctx context.Context, event authserver.Event) {
	if c.config.Audit == nil {
		return
	}
	passed := policy.Event{
		Time:     event.Time,
		Issuer:   event.Issuer,
		Subject:  event.Subject,
		ClientID: event.ClientID,
		TenantID: event.TenantID,
		Method:   "oauth/" + string(event.Kind),
		Name:     event.Route,
		Allowed:  event.Kind == authserver.EventSignIn,
		Reason:   auth.Reason(event.Reason),
	}
	if event.Subject != "" {
		passed.Kind = auth.KindToken
	}
	c.config.Audit(ctx, AuditEvent(passed.Clipped()))
}
