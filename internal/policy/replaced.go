package policy

import (
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// Replacing or removing a handler never opens anything. This file holds the four rules that ensure it:
//
//  1. What a rule grants (public access, app keys) belongs to one handler. What it
//     restricts stays with the name, and applies to a replacement that has no rule of its own.
//  2. A handler that loses its name keeps that name's rules, since the program may still call it.
//  3. When a name is removed while other handlers rely on its rules, such as a session's
//     tool of that name, the rules are retired. They apply to those handlers until
//     the name gets a new rule or is removed again.
//  4. A handler that wraps the one that it replaced, and has a rule, shares that rule with it.

// addInherited adds the restrictions that an item has under rules 1 to 3.
func (p *Policy) addInherited(rules *plan, it *Item, named *slot, arguments []byte) {
	if it.declared() == nil && named.added != nil {
		rules.addRestrictions([]*entry{named.added}, arguments)
		p.warnOfReplacement(it)
	}
	if it.InSession {
		rules.addRestrictions(named.retired, arguments)
	}
	rules.addRestrictions(p.keptBy(it), arguments)
}

func (p *Policy) warnOfReplacement(it *Item) {
	if !it.InSession && !it.unverified {
		p.WarnOnce("replaced "+string(it.Kind)+it.Name,
			"a handler was replaced through the SDK, so its rule still restricts and no longer grants; use the guard's Add and Remove methods",
			"kind", it.Kind, "name", clip(it.Name))
	}
}

// Remove takes an item off the server with its rules. The rules go last, so that the handler is never there without them.
func (p *Policy) Remove(kind rpc.Kind, name string) {
	p.editing.Lock()
	defer p.editing.Unlock()
	p.server.Sync(noSession)
	named := p.registry.slot(kind, name)
	entries := named.entries()
	present, _ := p.findNamed(kind, name)
	present.Binding.keep(entries)
	named.requiredFor.keep(entries)
	if named.removed != nil {
		named.removed.Store(true)
	}
	p.server.Remove(kind, name)
	var left slot
	if len(entries) > 0 && p.protectsOthers(entries[0]) {
		left.retired = entries
	}
	p.registry.update(kind, name, func(s *slot) { *s = left })
	p.generation.Add(1)
}

// keep leaves entries with a handler that is losing its name (rule 2). b may be nil.
func (b *Binding) keep(entries []*entry) {
	if b != nil {
		b.kept.Store(&entries)
	}
}

// dropKept undoes keep. b may be nil.
func (b *Binding) dropKept() {
	if b != nil {
		b.kept.Store(nil)
	}
}

// keptBy returns the rules that keep left with a handler, unless the program has put that handler back under its name.
func (p *Policy) keptBy(it *Item) []*entry {
	if it.Binding == nil {
		return nil
	}
	kept := it.Binding.kept.Load()
	if kept == nil {
		return nil
	}
	if now, _ := p.findNamed(it.Kind, it.Name); now.Binding == it.Binding {
		return nil
	}
	return *kept
}

// protectsOthers reports whether a rule may apply to another handler than its own (rule 3). That is
// a session's item of the same name or, for a template, any resource or template without a rule.
func (p *Policy) protectsOthers(declared *entry) bool {
	for definition := range p.server.SessionItems(declared.kind) {
		if definition.Name == declared.name || declared.mayCover(definition) {
			return true
		}
	}
	if declared.template == nil {
		return false
	}
	return slices.ContainsFunc(p.names(rpc.Resource), func(name string) bool {
		it, ok := p.findNamed(rpc.Resource, name)
		return ok && declared.mayCover(it.Definition) && (!p.addItem(new(plan), &it, nil) || p.hasOnlyEmptyRules(&it))
	})
}

// mayCover reports whether e is a template's rule that can apply to a URI of other.
// Two templates are compared by the text before their first variables.
func (e *entry) mayCover(other Definition) bool {
	if e.template == nil || other.Template == nil {
		return Covers(e.template, other.Name)
	}
	ours, _, _ := strings.Cut(e.name, "{")
	theirs, _, _ := strings.Cut(other.Name, "{")
	return strings.HasPrefix(ours, theirs) || strings.HasPrefix(theirs, ours)
}

// sharesRuleWith reports whether rule 4 applies when b, which may be nil, calls inner.
func (b *Binding) sharesRuleWith(inner *Binding) bool {
	replaces := b != nil && b.policy == inner.policy && b.kind == inner.kind && b.Name() == inner.Name() && b.serial > inner.serial
	if !replaces {
		return false
	}
	named := b.policy.registry.slot(b.kind, b.Name())
	if b.declared == nil && named.requiredFor != b {
		return false
	}
	explicit := b.declared.isExplicit() || named.requires(b) && slices.ContainsFunc(named.required, (*entry).isExplicit)
	// An empty rule does not override rule 2.
	return explicit || !inner.wasRemovedWithRule()
}

func (b *Binding) wasRemovedWithRule() bool {
	if kept := b.kept.Load(); kept != nil && slices.ContainsFunc(*kept, (*entry).isExplicit) {
		return true
	}
	return b.declared.isExplicit() && b.nameRemoved.Load()
}
