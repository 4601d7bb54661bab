package policy

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/yosida95/uritemplate/v3"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// entry is one rule, with what was declared beside it. It never changes.
type entry struct {
	kind    rpc.Kind
	name    string
	rule    rule.Rule
	target  scopes.Resolver
	appKeys bool
	// template is set for a resource template, whose text is then the name.
	template *uritemplate.Template
	// reads names the arguments that the rule is known to read.
	reads []string
}

func newEntry(kind rpc.Kind, name string, needs scopes.Rule) *entry {
	e := &entry{kind: kind, name: name, rule: rule.Rule(needs)}
	e.reads = e.rule.Arguments()
	return e
}

// isExplicit reports whether e, which may be nil, has scopes, is public or has a target.
func (e *entry) isExplicit() bool { return e != nil && (!e.rule.IsZero() || e.target != nil) }

func (e *entry) isDefault() bool { return e.name == "" }

type slotKey struct {
	kind rpc.Kind
	name string
}

// slot holds the rules that were declared under one name.
type slot struct {
	// added is from the latest Add method.
	added *entry
	// removed is shared by the bindings that Add methods have made for the name. A Remove method sets it.
	removed *atomic.Bool
	// required are from the Require methods. All of them apply, and so does added.
	required []*entry
	// requiredFor is the handler that they were meant for, or nil until the server has one.
	requiredFor *Binding
	// retired are the rules of a removed name that still protect other handlers; see replaced.go.
	retired []*entry
}

func (s slot) entries() []*entry {
	if s.added == nil {
		return s.required
	}
	return slices.Concat([]*entry{s.added}, s.required)
}

func (s slot) awaitsHandler() bool { return len(s.required) > 0 && s.requiredFor == nil }

func (s slot) requiresPublic() bool { return len(s.required) > 0 && s.required[0].rule.IsPublic() }

// requires reports whether the rules from Require apply to b, which may be nil.
// A public rule applies only to the handler that it was meant for.
func (s slot) requires(b *Binding) bool {
	return len(s.required) > 0 && (s.requiredFor != nil && s.requiredFor == b || !s.requiresPublic())
}

// registry holds the slots.
type registry struct {
	mu    sync.RWMutex
	slots map[slotKey]slot
	// templates and publicTools index the slots. They are replaced, never changed in place.
	templates   []*uritemplate.Template
	publicTools []string
	// scopes is worked out on demand, and nil until then.
	scopes []string
}

func (r *registry) slot(kind rpc.Kind, name string) slot {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.slots[slotKey{kind, name}]
}

// update lets change edit one slot.
func (r *registry) update(kind rpc.Kind, name string, change func(*slot)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	key := slotKey{kind, name}
	edited := r.slots[key]
	change(&edited)
	if edited.added != nil || edited.required != nil {
		edited.retired = nil
	}
	entries := slices.Concat(edited.entries(), edited.retired)
	if r.slots == nil {
		r.slots = map[slotKey]slot{}
	}
	r.slots[key] = edited
	if len(entries) == 0 {
		delete(r.slots, key)
	}
	r.scopes = nil

	switch kind {
	case rpc.Tool:
		r.publicTools = slices.DeleteFunc(slices.Clone(r.publicTools), func(other string) bool { return other == name })
		if slices.ContainsFunc(edited.entries(), func(e *entry) bool { return e.rule.IsPublic() }) {
			r.publicTools = append(r.publicTools, name)
		}
	case rpc.Resource:
		r.templates = slices.DeleteFunc(slices.Clone(r.templates), func(t *uritemplate.Template) bool { return t.Raw() == name })
		if i := slices.IndexFunc(entries, func(e *entry) bool { return e.template != nil }); i >= 0 {
			r.templates = append(r.templates, entries[i].template)
		}
	default:
	}
}

// indexes returns the templates that have a rule, and the tools that have a public one. Neither may be changed.
func (r *registry) indexes() (templates []*uritemplate.Template, publicTools []string) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.templates, r.publicTools
}

func (r *registry) all() map[slotKey]slot {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return maps.Clone(r.slots)
}

// declaredScopes returns every scope that a rule names, sorted. The result must not be changed.
func (r *registry) declaredScopes() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.scopes == nil {
		r.scopes = []string{}
		for _, named := range r.slots {
			for _, declared := range slices.Concat(named.entries(), named.retired) {
				r.scopes = append(r.scopes, declared.rule.Scopes()...)
			}
		}
		r.scopes = sortedSet(r.scopes)
	}
	return r.scopes
}

func sortedSet(names []string) []string {
	slices.Sort(names)
	return slices.Clip(slices.Compact(names))
}
