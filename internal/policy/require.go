package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/yosida95/uritemplate/v3"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/scopes"
)

const maxRequiredRules = 64

// Require gives a rule to a name whose handler is added straight to the server. It panics if the rule is malformed.
func (p *Policy) Require(kind rpc.Kind, name string, needs scopes.Rule) {
	p.server.Sync(noSession)
	declared := newEntry(kind, name, needs)
	if kind == rpc.Resource && strings.Contains(name, "{") {
		declared.template = uritemplate.MustNew(name)
	}
	it, present := p.findNamed(kind, name)
	if err := declared.validate(&it); err != nil {
		panic("mcpguard: " + err.Error())
	}
	var first bool
	p.registry.update(kind, name, func(s *slot) {
		first = len(s.required) == 0
		if s.requiresPublic() && s.requiredFor != nil && s.requiredFor != it.Binding {
			s.required = nil // A public rule ends with its handler.
		}
		if s.requiredFor != it.Binding {
			s.requiredFor.keep(s.required)
		}
		s.required = withRequired(s.required, declared)
		s.requiredFor = it.Binding
	})
	if first && !present && p.serving.Load() {
		p.config.Logger.Warn("a rule names something that the server does not have yet; check the spelling", "kind", kind, "name", name)
	}
}

func withRequired(earlier []*entry, declared *entry) []*entry {
	switch {
	case len(earlier) > 0 && earlier[0].rule.String() != declared.rule.String():
		panic(fmt.Sprintf("mcpguard: %s %q requires %s already; give it one rule", declared.kind, declared.name, &earlier[0].rule))
	case slices.ContainsFunc(earlier, func(e *entry) bool { return e.rule.SameFunctions(&declared.rule) }):
		return earlier
	case len(earlier) == maxRequiredRules:
		panic(fmt.Sprintf("mcpguard: %s %q has %d rules already; give it one function", declared.kind, declared.name, maxRequiredRules))
	}
	return slices.Concat(earlier, []*entry{declared})
}

// RequireOthers gives a rule to everything on the server that has none.
func (p *Policy) RequireOthers(needs scopes.Rule) {
	// All are found first, since a template's new rule would count for the resources that it covers.
	for _, it := range slices.DeleteFunc(p.items(), p.hasRule) {
		p.Require(it.Kind, it.Name, needs)
	}
	p.requiredOthers.Store(true)
}

// hasRule reports whether a rule was declared for the item or, for a plain resource, for a template that covers it.
func (p *Policy) hasRule(it Item) bool {
	if p.addItem(new(plan), &it, nil) {
		return true
	}
	var covering plan
	if it.Kind == rpc.Resource && it.Template == nil {
		p.addOtherTemplates(&covering, nil, it.Name, func(*uritemplate.Template) []byte { return nil }, false)
	}
	return len(covering.requirements) > 0
}

// warnOfLateArrival reports a handler without a rule that was added after RequireOthers.
func (p *Policy) warnOfLateArrival(it *Item) {
	if p.requiredOthers.Load() && it.declared() == nil {
		p.WarnOnce("late "+string(it.Kind)+it.Name,
			"this runs without a rule, since it was added after RequireOthers; set MCP_AUTH_DEFAULT_SCOPES or Config.DefaultRule",
			"kind", it.Kind, "name", clip(it.Name))
	}
}

// ServerChanged is for an adapter that finds new handlers by scanning. It links
// the rules from Require to handlers that the program has put back already bound.
func (p *Policy) ServerChanged() {
	for key, named := range p.registry.all() {
		if named.awaitsHandler() {
			it, _ := p.findNamed(key.kind, key.name)
			p.offerToRequired(it.Binding)
		}
	}
	p.generation.Add(1)
}

// offerToRequired makes b, which may be nil, the handler of the rules from Require that have none yet.
func (p *Policy) offerToRequired(b *Binding) {
	if b == nil || !p.registry.slot(b.kind, b.Name()).awaitsHandler() {
		return
	}
	p.registry.update(b.kind, b.Name(), func(s *slot) {
		if s.awaitsHandler() {
			s.requiredFor = b
		}
	})
}
