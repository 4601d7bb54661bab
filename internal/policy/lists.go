package policy

import (
	"context"

	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// FiltersList reports whether the list that current asks for must be filtered with Shows:
// always for an anonymous caller, and for any caller under ListPermitted.
func (p *Policy) FiltersList(ctx context.Context, current *call.Call) bool {
	// Even a full list must stay out of a cache that anonymous callers share.
	current.Private.Store(p.config.ListPermitted || p.AdmitsAnonymous())
	return p.config.ListPermitted || identity.Caller(ctx) == nil
}

// Shows reports whether the caller's credential could pass the item's rules with
// some arguments. Functions and resolvers need real arguments, so they are not asked.
func (p *Policy) Shows(ctx context.Context, kind rpc.Kind, name string) bool {
	who := identity.Caller(ctx)
	rules := p.planFor(ctx, &rpc.Message{Kind: kind, Name: name})
	switch {
	case p.isDenied(kind, name), rules.fault != nil, rules.refusesKindOf(who):
		return false
	case rules.items == 0 && p.server.AnswersUnknownNames():
		return false // It may be a protected item that middleware has renamed, or one that was just removed.
	case who == nil:
		return rules.public()
	}
	return p.scopes.Exempt(who) || !rules.has(func(r requirement) bool { return !r.rule.Reachable(p.scopes, who.Scopes) })
}
