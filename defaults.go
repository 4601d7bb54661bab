package mcpguard

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// Descriptor is what Config.DefaultRule is told of a definition.
type Descriptor struct {
	// Kind is "tool", "resource", "prompt" or "notification".
	Kind string
	// Name is a URI or a template's text for a resource, and the method for a notification.
	Name string
	// These are a tool's annotations, with the specification's default for any that it lacks.
	// A read-only tool is never Destructive. For the other kinds all are false.
	ReadOnly, Destructive, Idempotent, OpenWorld bool
}

const maxCachedDefaults = 1024

// defaults holds the rules for whatever has none.
type defaults struct {
	// general and readOnly are from the variables. Either may be nil.
	general, readOnly *entry
	choose            func(Descriptor) scopes.Rule
	chosen            *lru.Cache[Descriptor, *entry]

	// scopes is what the defaults named after that many sweeps.
	mu     sync.Mutex
	scopes []string
	sweeps uint64
}

func (d *defaults) configure(config *Config, problems *settings.Problems) {
	fromScopes := func(setting string, names []string) *entry {
		if len(names) == 0 {
			return nil
		}
		made := defaultEntry(scopes.All(names...))
		if err := made.rule.Err(); err != nil {
			problems.Addf(setting, "%v, with commas between scopes", err)
		}
		return made
	}
	d.general = fromScopes("MCP_AUTH_DEFAULT_SCOPES", config.DefaultScopes)
	d.readOnly = fromScopes("MCP_AUTH_READONLY_SCOPES", config.ReadOnlyScopes)
	d.choose = config.DefaultRule
	d.chosen, _ = lru.New[Descriptor, *entry](maxCachedDefaults) // The error is only for a size below one.
}

func defaultEntry(needs scopes.Rule) *entry {
	made := &entry{rule: rule.Rule(needs)}
	made.reads = made.rule.Arguments()
	return made
}

func (e *entry) isDefault() bool { return e.name == "" }

// entriesFor returns the default rules of one definition, all of which hold.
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
		// As from scopes.Func, it means no scope. Nothing is open to anonymous callers by default.
		entries = append(entries, anyCaller)
	case !chosen.rule.IsZero():
		entries, fault = append(entries, chosen), chosen.rule.Err()
	case entries == nil:
		// Most likely a missing case, which must not admit everyone.
		fault = errors.New("it returned the zero Rule; return scopes.Public() to admit any authenticated caller")
	}
	if fault != nil {
		return nil, fmt.Errorf("Config.DefaultRule gives no rule for the %s %q: %w", described.Kind, described.Name, fault)
	}
	return entries, nil
}

var anyCaller = new(entry)

func (g *Guard) addDefault(p *plan, it *item, arguments []byte) {
	entries, fault := g.defaults.entriesFor(it.describe())
	p.addDemands(entries, arguments)
	p.unruled = p.unruled || entries == nil && fault == nil
	if p.fault == nil {
		p.fault = fault
	}
}

func (it *item) describe() Descriptor {
	described := Descriptor{Kind: string(it.kind), Name: it.Name}
	if it.kind != rpc.Tool {
		return described
	}
	described.Destructive, described.OpenWorld = true, true
	if it.Tool != nil {
		hint := func(given *bool, absent bool) bool { return given == nil && absent || given != nil && *given }
		hints := it.Tool.Annotations
		described.ReadOnly, described.Idempotent = hint(hints.ReadOnlyHint, false), hint(hints.IdempotentHint, false)
		described.Destructive = !described.ReadOnly && hint(hints.DestructiveHint, true)
		described.OpenWorld = hint(hints.OpenWorldHint, true)
	}
	return described
}

func definitionNamed(name string) mcpgo.Definition { return mcpgo.Definition{Name: name} }

// declaredScopes returns every scope that a rule or a default names, sorted. The result must not be changed.
func (g *Guard) declaredScopes() []string {
	declared, byDefault := g.registry.declaredScopes(), g.defaultScopes()
	if len(byDefault) == 0 {
		return declared
	}
	return sortedSet(slices.Concat(declared, byDefault))
}

// defaultScopes asks the function only about what is on the server: a session's items are not for everyone to know of.
func (g *Guard) defaultScopes() []string {
	d := &g.defaults
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.choose != nil {
		g.adoptNew(nil)
		g.adoptNotifications()
	}
	count := g.sweeps.done.Load()
	if d.scopes != nil && (d.choose == nil || count == d.sweeps) {
		return d.scopes
	}
	named := []string{}
	for _, configured := range []*entry{d.general, d.readOnly} {
		if configured != nil {
			named = append(named, configured.rule.Scopes()...)
		}
	}
	if d.choose != nil {
		for _, it := range g.items() {
			var p plan
			g.addItem(&p, &it, nil)
			for _, applied := range p.requirements {
				if applied.isDefault() {
					named = append(named, applied.rule.Scopes()...)
				}
			}
		}
	}
	d.scopes, d.sweeps = sortedSet(named), count
	return d.scopes
}
