package policy

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// RefusalIn returns the refusal that a handler's error wraps or quotes, or nil.
func RefusalIn(current *call.Call, err error) *auth.Error {
	if refusal := rpc.RefusalOf(err); refusal != nil {
		return refusal
	}
	return RefusalQuotedIn(current, err.Error())
}

// RefusalQuotedIn returns the refusal that a handler has turned into text, or nil.
func RefusalQuotedIn(current *call.Call, text string) *auth.Error {
	return rpc.RefusalOf(current.Raised.QuotedIn(text))
}

// HandlerRefused reports a refusal that came out of a handler, and returns it as the client should get it.
func (p *Policy) HandlerRefused(ctx context.Context, refusal *auth.Error) *auth.Error {
	current := p.Call(ctx)
	if current.Audited.Load() != refusal {
		p.audit(ctx, &current.Message, "", refusal)
	}
	return current.WithDeclaredScopes(refusal)
}

// NeedsChallenge reports whether a new token would get the context's caller past a handler's refusal.
func NeedsChallenge(ctx context.Context, refusal *auth.Error) bool {
	who := identity.Caller(ctx)
	canSignIn := who == nil || who.Kind != auth.KindLocal
	return rpc.NeedsStepUp(refusal) || canSignIn && errors.Is(refusal, auth.ErrUnauthorized)
}

// Panicked is Policy.Panicked for a panic in the bound handler.
func (b *Binding) Panicked(ctx context.Context, value any) *auth.Error {
	return b.policy.Panicked(ctx, value)
}

// Panicked logs a recovered panic, and returns a refusal that gives nothing away.
func (p *Policy) Panicked(ctx context.Context, value any) *auth.Error {
	p.config.Logger.ErrorContext(ctx, "panic", "value", redact(ctx, fmt.Sprint(value)), "stack", string(debug.Stack()))
	return rpc.InternalError()
}
