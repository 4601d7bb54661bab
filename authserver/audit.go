package authserver

import (
	"context"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
)

// EventKind says what has happened.
type EventKind string

// The kinds of event.
const (
	// EventSignIn reports that a grant's first tokens were issued.
	EventSignIn EventKind = "sign_in"
	// EventRefusal is a request that was refused, or could not be served. Its reason is the OAuth error code.
	EventRefusal EventKind = "refusal"
	// EventReplay is a second use of a code or a retired refresh token. A revocation and a refusal follow it.
	EventReplay EventKind = "replay"
	// EventRevocation reports that a grant was ended before it expired.
	EventRevocation EventKind = "revocation"
)

// Event is passed to Config.Audit. It holds no code, token or secret.
type Event struct {
	Time time.Time
	Kind EventKind
	// Route is the request's path. It is empty if the application called a Server method directly.
	Route  string
	Issuer string
	// These fields are empty if unknown. In a refusal, ClientID is set only for a client that the server knows.
	Subject, TenantID, ClientID string
	// Reason is empty for a sign-in. docs/signin.md lists the reasons of the other kinds.
	Reason string
}

// endCause says why a grant is revoked: reason goes in the audit event, and why in the log.
type endCause struct{ reason, why string }

var (
	endedByClient   = endCause{"revoked_by_client", "the client revoked it"}
	endedByUser     = endCause{"revoked_by_user", "the user or the application revoked it"}
	endedByProvider = endCause{"provider_refused", "the provider has ended it"}
	endedByRights   = endCause{"access_lost", "its user has lost access"}
	endedByLimit    = endCause{"too_many_grants", "the user has too many grants"}
	endedByCode     = endCause{"code_reused", "its code was used twice"}
	endedByRefresh  = endCause{"refresh_token_reused", "a refresh token was used twice"}
)

// auditInfo holds the route, the client and the user of a request, as far as they are known.
type auditInfo struct{ route, clientID, subject, tenantID string }

type auditInfoKey struct{}

func withAuditInfo(ctx context.Context, route string) context.Context {
	return context.WithValue(ctx, auditInfoKey{}, &auditInfo{route: route})
}

// auditInfoOf returns the request's auditInfo. Outside a request it returns a throwaway value.
func auditInfoOf(ctx context.Context) *auditInfo {
	if p, ok := ctx.Value(auditInfoKey{}).(*auditInfo); ok {
		return p
	}
	return new(auditInfo)
}

func (p *auditInfo) setUser(subject, tenantID string) { p.subject, p.tenantID = subject, tenantID }

func (s *Server) audit(ctx context.Context, kind EventKind, about auditInfo, reason string) {
	if s.config.Audit != nil {
		s.config.Audit(ctx, Event{
			Time: clock.Now(ctx), Kind: kind, Route: auditInfoOf(ctx).route, Issuer: s.config.Issuer,
			Subject: about.subject, TenantID: about.tenantID, ClientID: about.clientID, Reason: reason,
		})
	}
}

func (g *grant) auditInfo() auditInfo {
	return auditInfo{clientID: g.ClientID, subject: g.Subject, tenantID: g.Tenant}
}

func (s *Server) signedIn(ctx context.Context, g *grant) {
	s.config.Logger.InfoContext(ctx, "OAuth sign-in", "client", g.ClientID, "subject", g.Subject, "tenant", g.Tenant, "scopes", g.Scopes)
	s.audit(ctx, EventSignIn, g.auditInfo(), "")
}

// replayed ends a grant whose code or refresh token has been used again, and returns the refusal.
func (s *Server) replayed(ctx context.Context, row *grantRow, end endCause, description string) error {
	g := &row.Value
	s.config.Logger.WarnContext(ctx, "OAuth replay", "why", end.why, "client", g.ClientID, "subject", g.Subject, "tenant", g.Tenant)
	s.audit(ctx, EventReplay, g.auditInfo(), end.reason)
	return s.endAsInvalid(ctx, row, end, description)
}
