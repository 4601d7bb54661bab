package policy

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// Descriptor has the fields of mcpguard.Descriptor, which documents them.
type Descriptor struct {
	Kind                                         string
	Name                                         string
	ReadOnly, Destructive, Idempotent, OpenWorld bool
}

const maxCachedDefaults = 1024

// defaults holds the rules for items that have none.
type defaults struct {
	// general and readOnly are from the two lists of scopes. Either may be nil.
	general, readOnly *entry
	choose            func(Descriptor) scopes.Rule
	chosen            *lru.Cache[Descriptor, *entry]

	// scopes caches what the defaults named at that generation of the server.
	mu         sync.Mutex
	scopes     []string
	generation uint64
}

func (d *defaults) configure(config *Config) {
	if len(config.DefaultScopes) > 0 {
		d.general = defaultEntry(scopes.All(config.DefaultScopes...))
	}
	if len(config.ReadOnlyScopes) > 0 {
		d.readOnly = defaultEntry(scopes.All(config.ReadOnlyScopes...))
	}
	d.choose = config.DefaultRule
	d.chosen, _ = lru.New[Descriptor, *entry](maxCachedDefaults) // The error is only for a size below one.
}

func defaultEntry(needs scopes.Rule) *entry { return newEntry("", "", needs) }

var anyCaller = new(entry)

// entriesFor returns the default rules of one definition, all of which apply.
func (d *defaults) entriesFor(described Descriptor) (entries []*entry, fault error) {
	if described.ReadOnly && d.readOnly != nil {
		entries = append(entries, d.readOnly)
	} else if d.general != nil {
		entries = append(entries, d.general)
	}
	if d.choose == nil {
		return entries, nil
	}
	chosen, cached := d.chosen.Get(described)
	if !cached {
		chosen = defaultEntry(d.choose(described))
		d.chosen.Add(described, chosen)
	}
	switch {
	case chosen.rule.IsPublic():
		// Here it means that no scope is needed. A default never admits anonymous callers.
		entries = append(entries, anyCaller)
	case !chosen.rule.IsZero():
		entries = append(entries, chosen)
		fault = chosen.rule.Err()
	case entries == nil:
		// This is most likely a missing case, which must not admit everyone.
		fault = errors.New("it returned the zero Rule; return scopes.Public() to admit any authenticated caller")
	}
	if fault != nil {
		return nil, fmt.Errorf("Config.DefaultRule gives no rule for the %s %q: %w", described.Kind, described.Name, fault)
	}
	return entries, nil
}

// addDefault adds the item's default rules, and reports whether a default is configured for it.
func (p *Policy) addDefault(rules *plan, it *Item, arguments []byte) bool {
	entries, fault := p.defaults.entriesFor(it.describe())
	rules.addRestrictions(entries, arguments)
	if rules.fault == nil {
		rules.fault = fault
	}
	return entries != nil || fault != nil
}

func (it *Item) describe() Descriptor {
	described := Descriptor{Kind: string(it.Kind), Name: it.Name}
	if it.Kind != rpc.Tool {
		return described
	}
	var hints Hints
	if it.Signature != nil {
		hints = it.Signature.Hints()
	}
	// The fallbacks are the specification's.
	described.ReadOnly = valueOr(hints.ReadOnly, false)
	described.Destructive = !described.ReadOnly && valueOr(hints.Destructive, true)
	described.Idempotent = valueOr(hints.Idempotent, false)
	described.OpenWorld = valueOr(hints.OpenWorld, true)
	return described
}

func valueOr(hint *bool, fallback bool) bool {
	if hint == nil {
		return fallback
	}
	return *hint
}

// DeclaredScopes returns every scope that a rule or a default names, sorted. The result must not be changed.
func (p *Policy) DeclaredScopes() []string {
	declared := p.registry.declaredScopes()
	byDefault := p.defaultScopes()
	if len(byDefault) == 0 {
		return declared
	}
	return sortedSet(slices.Concat(declared, byDefault))
}

// defaultScopes leaves out the items of single sessions, since the result is published.
func (p *Policy) defaultScopes() []string {
	d := &p.defaults
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.choose != nil {
		p.server.Sync(noSession)
	}
	generation := p.generation.Load()
	if d.scopes != nil && (d.choose == nil || generation == d.generation) {
		return d.scopes
	}
	named := []string{}
	for _, configured := range []*entry{d.general, d.readOnly} {
		if configured != nil {
			named = append(named, configured.rule.Scopes()...)
		}
	}
	if d.choose != nil {
		for _, it := range p.items() {
			var rules plan
			p.addItem(&rules, &it, nil)
			for _, applied := range rules.requirements {
				if applied.isDefault() {
					named = append(named, applied.rule.Scopes()...)
				}
			}
		}
	}
	d.scopes = sortedSet(named)
	d.generation = generation
	return d.scopes
}
