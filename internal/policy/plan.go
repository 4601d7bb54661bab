package policy

import (
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// requirement is a rule that applies to a message, with the arguments that it reads.
type requirement struct {
	*entry
	arguments []byte
	// need is set by decide.
	need rule.Need
}

// plan is every rule that one message must pass.
type plan struct {
	requirements []requirement
	// items counts the items that could serve the message.
	items int
	// oauthOnly is set if one of them admits no app keys, and unruled if one has no rule and no default.
	oauthOnly, unruled bool
	// schema is the tool's or prompt's, or nil.
	schema *rpc.Schema
	// withDefaults is what the rules read if the schema has added defaults, or nil.
	withDefaults []byte
	// fault is a mistake in a rule, which refuses every call.
	fault error
}

func (p *plan) add(declared *entry, arguments []byte) {
	if !p.has(func(r requirement) bool { return r.entry == declared && slices.Equal(r.arguments, arguments) }) {
		p.requirements = append(p.requirements, requirement{entry: declared, arguments: arguments})
	}
}

// addRestrictions adds rules that were declared for another handler. They can restrict this one, but never make it public.
func (p *plan) addRestrictions(entries []*entry, arguments []byte) {
	for _, declared := range entries {
		if !declared.rule.IsPublic() {
			p.add(declared, arguments)
		}
	}
}

// addDefaultArguments has the rules read arguments as the handler will, if its signature has defaults.
func (p *plan) addDefaultArguments(signature Signature, arguments []byte) {
	defaulter, ok := signature.(Defaulter)
	if !ok || !p.readsArguments() {
		return
	}
	p.withDefaults = defaulter.WithDefaults(arguments)
	for i := range p.requirements {
		p.requirements[i].arguments = p.withDefaults
	}
}

func (p *plan) has(matches func(requirement) bool) bool {
	return slices.ContainsFunc(p.requirements, matches)
}

func (p *plan) public() bool {
	return len(p.requirements) > 0 && p.fault == nil && !p.has(func(r requirement) bool { return !r.rule.IsPublic() })
}

func (p *plan) readsArguments() bool {
	return p.has(func(r requirement) bool { return !r.rule.Fixed() || r.target != nil })
}

// refusesKindOf reports whether who, which may be nil, has an app key where only tokens are admitted.
func (p *plan) refusesKindOf(who *auth.Context) bool {
	return p.oauthOnly && who != nil && who.Kind == auth.KindAppKey
}

func (p *plan) String() string {
	if p.fault != nil {
		return "nobody: " + p.fault.Error()
	}
	var rules []string
	hasDefault := p.has(requirement.isDefault)
	for _, r := range p.requirements {
		if !hasDefault || !r.rule.IsZero() {
			rules = append(rules, r.rule.String())
		}
	}
	if rules == nil {
		return "any caller"
	}
	return strings.Join(rules, ", and also ")
}
