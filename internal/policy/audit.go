package policy

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

// Clients choose much of what an event says, so each text is cut to this size.
const maxAuditBytes = 512

// Event has the fields of mcpguard.AuditEvent, which documents them.
type Event struct {
	Time                                time.Time
	Kind                                auth.Kind
	Issuer, Subject, ClientID, TenantID string
	Method                              string
	Name                                string
	Target                              string
	Allowed                             bool
	Reason                              auth.Reason
}

// Clipped returns e with each text that a client may have chosen cut to size. A client ID that the guard issued stays whole.
func (e Event) Clipped() Event {
	for _, text := range []*string{&e.Issuer, &e.Subject, &e.Method, &e.Name, &e.Target} {
		*text = clip(*text)
	}
	e.ClientID = clipTo(e.ClientID, secrets.MaxClientIDBytes)
	return e
}

// Refused reports a refusal that the policy did not make itself.
func (p *Policy) Refused(ctx context.Context, message *rpc.Message, refusal *auth.Error) {
	p.audit(ctx, message, "", refusal)
}

func (p *Policy) audit(ctx context.Context, message *rpc.Message, target string, refusal *auth.Error) {
	level := auditLevel(refusal)
	logged := p.config.Logger.Enabled(ctx, level)
	if !logged && p.config.Audit == nil {
		return
	}
	event := Event{Time: clock.Now(ctx), Method: message.Method, Name: message.Name, Target: target, Allowed: refusal == nil}
	if len(message.Resources) > 0 {
		event.Name = strings.Join(message.Resources, " ")
	}
	if who := identity.Caller(ctx); who != nil {
		event.Kind = who.Kind
		event.Issuer = who.Issuer
		event.Subject = who.Subject
		event.ClientID = who.ClientID
		event.TenantID = who.TenantID
	}
	if refusal != nil {
		event.Reason = refusal.Reason
	}
	event = event.Clipped()
	if logged {
		p.logDecision(ctx, level, &event, refusal)
	}
	if p.config.Audit != nil {
		p.config.Audit(ctx, event)
	}
}

func auditLevel(refusal *auth.Error) slog.Level {
	switch {
	case refusal == nil:
		return slog.LevelDebug
	case refusal.Reason == auth.ReasonMissingToken:
		return slog.LevelInfo // Every sign-in begins with one.
	case refusal.Reason == auth.ReasonUnavailable, refusal.Reason == auth.ReasonInternalError:
		return slog.LevelError
	}
	return slog.LevelWarn
}

func (p *Policy) logDecision(ctx context.Context, level slog.Level, event *Event, refusal *auth.Error) {
	outcome := "allowed"
	var detail, cause string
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
		// The cause gets its own line, since a resolver may quote arguments and the audit line must hold none.
		defer p.config.Logger.Log(ctx, level, "cause of a denial", "name", event.Name, "cause", cause)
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
	p.config.Logger.LogAttrs(ctx, level, "audit", attributes...)
}

// clip bounds text that a client has chosen.
func clip(text string) string { return clipTo(text, maxAuditBytes) }

func clipTo(text string, size int) string {
	if len(text) <= size {
		return text
	}
	return strings.ToValidUTF8(text[:size], "") + "…"
}

// redact takes the caller's token out of text that the program has written.
func redact(ctx context.Context, text string) string {
	if who := identity.Caller(ctx); who != nil && who.Token.Reveal() != "" {
		return strings.ReplaceAll(text, who.Token.Reveal(), "[redacted]")
	}
	return text
}
