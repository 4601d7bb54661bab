package policy

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// Access is what a definition declares about who may use it.
type Access struct {
	Scopes  scopes.Rule
	Target  scopes.Resolver
	AppKeys bool
}

// Declaration is a definition with its access.
type Declaration struct {
	Kind rpc.Kind
	Definition
	Access
	HasHandler bool
}

// Add records a declaration, and has register give the server its handler,
// wrapped in the binding's last check. It panics if the declaration is malformed.
func (p *Policy) Add(d Declaration, register func(*Binding)) {
	declared, err := d.entry()
	if err != nil {
		panic("mcpguard: " + err.Error())
	}
	p.editing.Lock()
	defer p.editing.Unlock()
	b := p.Bind(d.Kind, d.Definition, false)
	b.declared = declared
	b.nameRemoved = cmp.Or(p.registry.slot(d.Kind, d.Name).removed, new(atomic.Bool))
	// A removed handler that the program has put back is being replaced, not removed.
	replaced, _ := p.findNamed(d.Kind, d.Name)
	replaced.Binding.dropKept()
	register(b)
	p.registry.update(d.Kind, d.Name, func(s *slot) {
		s.added = declared
		s.removed = b.nameRemoved
	})
	p.offerToRequired(b)
	p.generation.Add(1)
}

// AddRoute records the rule of a plain HTTP route. It panics if the name is taken.
func (p *Policy) AddRoute(name string, access Access, hasHandler bool) {
	p.Add(Declaration{Kind: rpc.Route, Definition: Definition{Name: name}, Access: access, HasHandler: hasHandler}, func(b *Binding) {
		if _, taken := p.routes.LoadOrStore(name, b); taken {
			panic(fmt.Sprintf("mcpguard: there is a route %q already; give each route its own Name", name))
		}
	})
}

func (d *Declaration) entry() (*entry, error) {
	declared := newEntry(d.Kind, d.Name, d.Scopes)
	declared.target = d.Target
	declared.appKeys = d.AppKeys
	declared.template = d.Template
	err := declared.validate(&Item{Kind: d.Kind, Definition: d.Definition})
	if err == nil && !d.HasHandler {
		err = fmt.Errorf("%s %q has no Handler", d.Kind, d.Name)
	}
	return declared, err
}

// validate reports what is wrong with a new entry for the item.
func (e *entry) validate(it *Item) error {
	mayBePublic := (e.kind == rpc.Tool || e.kind == rpc.Route) && e.target == nil
	switch {
	case e.name == "":
		return fmt.Errorf("a %s has no name or URI", e.kind)
	case e.rule.IsPublic() && !mayBePublic:
		return fmt.Errorf("%s %q cannot be public: only a tool or route without a Target can", e.kind, e.name)
	case e.rule.Err() != nil:
		return fmt.Errorf("%s %q: %w", e.kind, e.name, e.rule.Err())
	}
	return checkSchema(e, it)
}

// DecideAlone makes the guard's decision on a call to one declared tool, with no
// server and no default rule. The error is for a malformed declaration.
func DecideAlone(ctx context.Context, d Declaration, arguments []byte) (*auth.Error, error) {
	declared, err := d.entry()
	if err != nil {
		return nil, err
	}
	it := Item{Kind: d.Kind, Definition: d.Definition}
	rules := plan{items: 1, oauthOnly: !d.AppKeys, schema: it.schema()}
	rules.add(declared, arguments)
	p := &Policy{scopes: rule.SettingsFrom(ctx)}
	return p.decide(ctx, &rpc.Message{Method: rpc.MethodCallTool, Kind: d.Kind, Name: d.Name, Arguments: arguments}, &rules).refusal, nil
}
