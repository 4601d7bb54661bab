package mcpguard

import (
	"bytes"
	"context"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// decision is the outcome of the policy for one message.
type decision struct {
	refusal *auth.Error
	// needed is what the rules asked of the token.
	needed []rule.Need
	// target is what the last resolver found.
	target string
}

// decide is the one place where the policy is applied. The gate calls it to
// answer with the right status, and the last check so that no route skips it.
//
// First the credential is checked: the deny list, its scopes, its kind. Then,
// for each target, the caller's rights there.
func (g *Guard) decide(ctx context.Context, message *rpc.Message, p *plan) (d decision) {
	who := identity.Caller(ctx)
	d.refusal = g.checkCallable(who, message, p)
	if d.refusal == nil && who != nil {
		d.needed, d.refusal = g.checkScopes(ctx, who, p.requirements)
	}
	if d.refusal == nil && who != nil && who.Kind == auth.KindAppKey && p.oauthOnly {
		d.refusal = rpc.Refusef(auth.ReasonOAuthOnly, "this %s needs a user's token, not an app key", kindOf(message))
	}
	if d.refusal == nil && (message.Method == mcp.MethodToolsCall || p.readsArguments()) {
		d.refusal = checkArguments(message.Arguments, p.schema)
	}
	for i := 0; i < len(p.requirements) && d.refusal == nil; i++ {
		if p.requirements[i].target != nil {
			d.target, d.refusal = g.checkAndNoteTarget(ctx, p.requirements[i], d.needed)
		}
	}
	if ledger := rule.LedgerFrom(ctx); ledger != nil && d.refusal == nil && who != nil && !g.scopes.Exempt(who) {
		for _, need := range d.needed {
			ledger.NoteNeed(who, need)
		}
	}
	return d
}

func kindOf(message *rpc.Message) rpc.Kind {
	if message.Kind == "" {
		return rpc.Resource // Of a subscriptions/listen.
	}
	return message.Kind
}

// checkCallable makes the checks that need neither scopes nor arguments.
func (g *Guard) checkCallable(who *auth.Context, message *rpc.Message, p *plan) *auth.Error {
	switch {
	case who == nil && !p.public() && (message.Kind != "" || !openToAnonymous[message.Method]):
		return rule.NoCaller()
	case message.Kind == rpc.Tool && g.denied.has(message.Name):
		return rpc.Refusef(auth.ReasonToolBlocked, "the tool %q is blocked on this server", message.Name)
	case p.fault != nil:
		return denial(p.fault)
	case message.Method == mcp.MethodCompletionComplete && p.items == 0:
		// A provider that does not look closely at the reference would answer under no rule.
		return rpc.Refusef(auth.ReasonInvalidArguments, "no prompt or resource template is called %.200q", message.Name)
	}
	return nil
}

// openToAnonymous is what a client needs in order to find the public tools. Its lists show nothing else.
var openToAnonymous = map[mcp.MCPMethod]bool{
	mcp.MethodInitialize:              true,
	mcp.MethodNotificationInitialized: true,
	mcp.MethodNotificationCancelled:   true,
	mcp.MethodPing:                    true,
	mcp.MethodServerDiscover:          true,
	mcp.MethodToolsList:               true,
	mcp.MethodPromptsList:             true,
	mcp.MethodResourcesList:           true,
	mcp.MethodResourcesTemplatesList:  true,
}

// checkScopes sets each requirement's need, and returns them all.
func (g *Guard) checkScopes(ctx context.Context, who *auth.Context, requirements []requirement) ([]rule.Need, *auth.Error) {
	needed := make([]rule.Need, len(requirements))
	for i := range requirements {
		r := &requirements[i]
		var err error
		if r.need, err = r.rule.Resolve(ctx, r.arguments); err != nil {
			return nil, denial(err)
		}
		needed[i] = r.need
	}
	return needed, g.scopes.CheckAll(who, needed)
}

func checkArguments(arguments []byte, schema *rpc.Schema) *auth.Error {
	var declared rpc.Schema
	if schema != nil {
		declared = *schema
	}
	if err := rpc.CheckArguments(arguments, declared); err != nil {
		return denial(err)
	}
	return nil
}

// checkAndNoteTarget is checkTarget. In a task it also records the check, to be repeated for whoever asks about that task.
func (g *Guard) checkAndNoteTarget(ctx context.Context, r requirement, needed []rule.Need) (string, *auth.Error) {
	target, refusal := g.checkTarget(ctx, r, needed)
	ledger := rule.LedgerFrom(ctx)
	if refusal != nil || ledger == nil {
		return target, refusal
	}
	kept := r
	kept.arguments = bytes.Clone(r.arguments)
	key := []string{target}
	if target == "" {
		key = append(key, string(r.arguments)) // Only they tell unnamed targets apart.
	}
	for _, need := range needed {
		key = append(key, need.String())
	}
	if r.need.ReadOnly {
		key = append(key, "(read-only)")
	}
	repeat := func(ctx context.Context) *auth.Error {
		today, refusal := g.checkTarget(ctx, kept, needed)
		if refusal == nil && today != target {
			return rpc.Refusef(auth.ReasonEndpointForbidden, "the task's arguments now name another target")
		}
		return refusal
	}
	return target, ledger.NoteTarget(identity.Caller(ctx), rule.TargetCheck{Rule: &r.rule, Key: identity.Tag(key...), Bytes: len(kept.arguments), Repeat: repeat})
}

func (g *Guard) checkTarget(ctx context.Context, r requirement, needed []rule.Need) (target string, _ *auth.Error) {
	who, _ := auth.FromContext(ctx)
	rights, err := r.target(ctx, who, r.arguments)
	if r.kind != rpc.Tool {
		needed = []rule.Need{r.need} // Other templates' rules are about other targets.
	}
	unmet := slices.IndexFunc(needed, func(need rule.Need) bool { return !g.scopes.Meets(rights.Scopes, need) })
	switch {
	case err != nil:
		return "", denial(err)
	case r.kind == rpc.Tool && !r.need.ReadOnly && !rights.CanManage:
		return rights.Target, rpc.Refusef(auth.ReasonEndpointForbidden, "you may not manage this target")
	case unmet >= 0 && !g.scopes.Exempt(&who):
		// No Scopes, and so no challenge: a new token would not help.
		return rights.Target, rpc.Refusef(auth.ReasonMissingScope, "insufficient rights on this target: needs %s", needed[unmet])
	case who.Target != "" && who.Target != rights.Target:
		return rights.Target, rpc.Refusef(auth.ReasonResourceScope, "the credential is bound to another target")
	}
	return rights.Target, nil
}

// denial is the refusal for an error from a user's rule or resolver.
func denial(err error) *auth.Error {
	if refusal := rpc.RefusalOf(err); refusal != nil {
		return refusal
	}
	return &auth.Error{Reason: auth.ReasonEndpointForbidden, Message: "access could not be confirmed", Cause: err}
}
