package policy

import (
	"bytes"
	"cmp"
	"context"
	"slices"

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

// decide is the one place where rules are applied. It checks the deny list, the
// credential's scopes and kind, the arguments, and the caller's rights on each target.
func (p *Policy) decide(ctx context.Context, message *rpc.Message, rules *plan) (d decision) {
	who := identity.Caller(ctx)
	d.refusal = p.checkCallable(who, message, rules)
	if d.refusal == nil && who != nil {
		d.needed, d.refusal = p.checkScopes(ctx, who, rules.requirements)
	}
	if d.refusal == nil && rules.refusesKindOf(who) {
		// Only a subscriptions/listen has rules and no kind.
		d.refusal = rpc.Refusef(auth.ReasonOAuthOnly, "this %s needs a user's token, not an app key", cmp.Or(message.Kind, rpc.Resource))
	}
	if d.refusal == nil && (message.Method == rpc.MethodCallTool || rules.readsArguments()) {
		d.refusal = checkArguments(message.Arguments, rules.schema)
	}
	for i := 0; i < len(rules.requirements) && d.refusal == nil; i++ {
		if rules.requirements[i].target != nil {
			d.target, d.refusal = p.checkAndRecordTarget(ctx, rules.requirements[i], d.needed)
		}
	}
	if ledger := rule.LedgerFrom(ctx); ledger != nil && d.refusal == nil && who != nil && !p.scopes.Exempt(who) {
		for _, need := range d.needed {
			ledger.NoteNeed(who, need)
		}
	}
	return d
}

// checkCallable makes the checks that need neither scopes nor arguments.
func (p *Policy) checkCallable(who *auth.Context, message *rpc.Message, rules *plan) *auth.Error {
	switch {
	case who == nil && !rules.public() && (message.Kind != "" || !openToAnonymous[message.Method]):
		return rule.NoCaller()
	case p.isDenied(message.Kind, message.Name):
		return rpc.Refusef(auth.ReasonToolBlocked, "the tool %q is blocked on this server", message.Name)
	case rules.fault != nil:
		return denial(rules.fault)
	case message.Method == rpc.MethodComplete && rules.items == 0:
		// A completion handler that ignores the reference would otherwise answer under no rule.
		return rpc.Refusef(auth.ReasonInvalidArguments, "no prompt or resource template is called %.200q", message.Name)
	}
	return nil
}

// openToAnonymous holds the methods that a client needs to find the public tools. Its lists show nothing else.
var openToAnonymous = map[string]bool{
	rpc.MethodInitialize:        true,
	rpc.NotificationInitialized: true,
	rpc.NotificationCancelled:   true,
	rpc.MethodPing:              true,
	rpc.MethodDiscover:          true,
	rpc.MethodListTools:         true,
	rpc.MethodListPrompts:       true,
	rpc.MethodListResources:     true,
	rpc.MethodListTemplates:     true,
}

// checkScopes works out each requirement's need, and returns them all.
func (p *Policy) checkScopes(ctx context.Context, who *auth.Context, requirements []requirement) ([]rule.Need, *auth.Error) {
	needed := make([]rule.Need, len(requirements))
	for i := range requirements {
		r := &requirements[i]
		need, err := r.rule.Resolve(ctx, r.arguments)
		if err != nil {
			return nil, denial(err)
		}
		r.need = need
		needed[i] = need
	}
	return needed, p.scopes.CheckAll(who, needed)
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

// checkAndRecordTarget is checkTarget. In a task it also records the check, to be repeated for whoever asks about that task.
func (p *Policy) checkAndRecordTarget(ctx context.Context, r requirement, needed []rule.Need) (string, *auth.Error) {
	target, refusal := p.checkTarget(ctx, r, needed)
	ledger := rule.LedgerFrom(ctx)
	if refusal != nil || ledger == nil {
		return target, refusal
	}
	kept := r
	kept.arguments = bytes.Clone(r.arguments)
	key := []string{target}
	if target == "" {
		key = append(key, string(r.arguments)) // Only the arguments tell unnamed targets apart.
	}
	for _, need := range needed {
		key = append(key, need.String())
	}
	if r.need.ReadOnly {
		key = append(key, "(read-only)")
	}
	repeat := func(ctx context.Context) *auth.Error {
		now, refusal := p.checkTarget(ctx, kept, needed)
		if refusal == nil && now != target {
			return rpc.Refusef(auth.ReasonEndpointForbidden, "the task's arguments now name another target")
		}
		return refusal
	}
	check := rule.TargetCheck{Rule: &r.rule, Key: identity.Tag(key...), Bytes: len(kept.arguments), Repeat: repeat}
	return target, ledger.NoteTarget(identity.Caller(ctx), check)
}

func (p *Policy) checkTarget(ctx context.Context, r requirement, needed []rule.Need) (target string, _ *auth.Error) {
	who, _ := auth.FromContext(ctx)
	rights, err := r.target(ctx, who, r.arguments)
	mayWrite := r.kind == rpc.Tool || r.kind == rpc.Route
	if !mayWrite {
		needed = []rule.Need{r.need} // The rules of other templates are about other targets.
	}
	unmet := slices.IndexFunc(needed, func(need rule.Need) bool { return !p.scopes.Meets(rights.Scopes, need) })
	switch {
	case err != nil:
		return "", denial(err)
	case mayWrite && !r.need.ReadOnly && !rights.CanManage:
		return rights.Target, rpc.Refusef(auth.ReasonEndpointForbidden, "you may not manage this target")
	case unmet >= 0 && !p.scopes.Exempt(&who):
		// The refusal names no Scopes and so brings no challenge, since a new token would not help.
		return rights.Target, rpc.Refusef(auth.ReasonMissingScope, "insufficient rights on this target: needs %s", needed[unmet])
	case who.Target != "" && who.Target != rights.Target:
		return rights.Target, rpc.Refusef(auth.ReasonResourceScope, "the credential is bound to another target")
	}
	return rights.Target, nil
}

// denial returns the refusal for an error from the program's rule or resolver.
func denial(err error) *auth.Error {
	if refusal := rpc.RefusalOf(err); refusal != nil {
		return refusal
	}
	return &auth.Error{Reason: auth.ReasonEndpointForbidden, Message: "access could not be confirmed", Cause: err}
}
