package mcpguard

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

// Senders choose much of what an event says, so each text is cut to this. A client ID of ours stays whole.
const maxAuditBytes = 512

// AuditEvent is one decision. It holds no token and no arguments. A call that
// is admitted and then refused by its handler gives two.
type AuditEvent struct {
	Time time.Time

	// These are empty when there is no caller.
	Kind                                auth.Kind
	Issuer, Subject, ClientID, TenantID string

	// Method is the JSON-RPC method, if it could be read. For an event of
	// the authorization server it is "oauth/" and the authserver.EventKind.
	Method string
	// Name is the tool, the prompt, the resource's URI or the authorization server's route.
	Name string
	// Target is what a resolver found.
	Target string

	Allowed bool
	// Reason is empty when Allowed is set.
	Reason auth.Reason
}

func (g *Guard) audit(ctx context.Context, message *rpc.Message, target string, refusal *auth.Error) {
	level := auditLevel(refusal)
	logged := g.config.Logger.Enabled(ctx, level)
	if !logged && g.config.Audit == nil {
		return
	}
	event := AuditEvent{Time: clock.Now(ctx), Method: string(message.Method), Name: clip(message.Name), Target: clip(target), Allowed: refusal == nil}
	if len(message.Resources) > 0 {
		event.Name = clip(strings.Join(message.Resources, " "))
	}
	if who := identity.Caller(ctx); who != nil {
		event.Kind, event.TenantID = who.Kind, who.TenantID
		event.Issuer, event.Subject, event.ClientID = clip(who.Issuer), clip(who.Subject), clipTo(who.ClientID, secrets.MaxClientIDBytes)
	}
	if refusal != nil {
		event.Reason = refusal.Reason
	}
	if logged {
		g.logDecision(ctx, level, &event, refusal)
	}
	if g.config.Audit != nil {
		g.config.Audit(ctx, event)
	}
}

// auditSignIn passes on an event that the authorization server has logged itself.
func (g *Guard) auditSignIn(ctx context.Context, event authserver.Event) {
	if g.config.Audit == nil {
		return
	}
	passed := AuditEvent{
		Time: event.Time, Method: "oauth/" + string(event.Kind), Name: clip(event.Route),
		Issuer: event.Issuer, Subject: clip(event.Subject), ClientID: event.ClientID, TenantID: event.TenantID,
		Allowed: event.Kind == authserver.EventSignIn, Reason: auth.Reason(event.Reason),
	}
	if event.Subject != "" {
		passed.Kind = auth.KindToken
	}
	g.config.Audit(ctx, passed)
}

func auditLevel(refusal *auth.Error) slog.Level {
	switch {
	case refusal == nil:
		return slog.LevelDebug
	case refusal.Reason == auth.ReasonMissingToken:
		return slog.LevelInfo // Every sign-in begins with one.
	case refusal.Reason == auth.ReasonUnavailable:
		return slog.LevelError
	}
	return slog.LevelWarn
}

func (g *Guard) logDecision(ctx context.Context, level slog.Level, event *AuditEvent, refusal *auth.Error) {
	outcome, detail, cause := "allowed", "", ""
	if refusal != nil {
		outcome = "denied"
		// Other messages may quote arguments.
		if errors.Is(refusal, auth.ErrUnauthorized) || refusal.Reason == auth.ReasonInvalidTenant {
			detail = refusal.Message
		}
		if refusal.Cause != nil {
			cause = clip(redact(ctx, refusal.Cause.Error()))
		}
	}
	if cause != "" && event.Kind != "" {
		// A user's resolver may have quoted arguments, which the audit line promises to be free of.
		defer g.config.Logger.Log(ctx, level, "cause of a denial", "name", event.Name, "cause", cause)
		cause = ""
	}
	var attributes []slog.Attr
	for _, field := range [][2]string{
		{"outcome", outcome}, {"reason", string(event.Reason)}, {"method", event.Method}, {"name", event.Name}, {"target", event.Target},
		{"subject", event.Subject}, {"client", event.ClientID}, {"tenant", event.TenantID}, {"issuer", event.Issuer}, {"kind", string(event.Kind)},
		{"detail", detail}, {"cause", cause},
	} {
		if field[1] != "" {
			attributes = append(attributes, slog.String(field[0], field[1]))
		}
	}
	g.config.Logger.LogAttrs(ctx, level, "audit", attributes...)
}

func clip(text string) string { return clipTo(text, maxAuditBytes) }

func clipTo(text string, size int) string {
	if len(text) <= size {
		return text
	}
	return strings.ToValidUTF8(text[:size], "") + "…"
}

// redact takes the caller's token out of text that a user's code wrote.
func redact(ctx context.Context, text string) string {
	if who := identity.Caller(ctx); who != nil && who.Token.Reveal() != "" {
		return strings.ReplaceAll(text, who.Token.Reveal(), "[redacted]")
	}
	return text
}
