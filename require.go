package mcpguard

import (
	"fmt"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/scopes"
)

const maxRequiredRules = 64

// Require gives a rule to a tool that is added straight to the server. A name
// that the server lacks when Run or Handler is called is a start-up error,
// since a slip would leave the real tool without its rule. For a tool that
// comes later, such as a session's, call Require after those.
//
// The rule holds for every tool of that name until RemoveTool, except that
// only the one that is there now, or else the next, is opened by
// [scopes.Public] or spared the default rule.
//
// A second rule for one name never weakens the first. One that reads
// differently panics. With another [scopes.Func], both hold, up to 64 rules.
func (g *Guard) Require(tool string, needs scopes.Rule) { g.requireNow(rpc.Tool, tool, needs) }

// RequireResource is Require for a resource's URI or a template's text.
func (g *Guard) RequireResource(uri string, needs scopes.Rule) {
	g.requireNow(rpc.Resource, uri, needs)
}

// RequirePrompt is Require for a prompt.
func (g *Guard) RequirePrompt(prompt string, needs scopes.Rule) {
	g.requireNow(rpc.Prompt, prompt, needs)
}

// RequireNotification is Require for the handler of a notification. A rule that reads arguments reads its params.
func (g *Guard) RequireNotification(method string, needs scopes.Rule) {
	g.requireNow(rpc.Notification, method, needs)
}

// RequireOthers gives a rule to everything that has been added straight to the
// server so far and has none. Call it after the other Require methods. The
// guard warns when something that was added later runs without a rule.
//
// Deprecated: Set Config.DefaultRule or Config.DefaultScopes, which also cover what is added later.
func (g *Guard) RequireOthers(needs scopes.Rule) {
	g.adoptAll()
	// All are found first: a template's new rule would otherwise count for the resources that it matches.
	for _, it := range slices.DeleteFunc(g.items(), g.hasRule) {
		g.require(it.kind, it.Name, needs)
	}
	g.requiredOthers.Store(true)
}

// hasRule reports whether a rule was declared for the item or, for a plain resource, for a template that covers it.
func (g *Guard) hasRule(it item) bool {
	if g.addItem(new(plan), &it, nil) {
		return true
	}
	var covering plan
	if it.kind == rpc.Resource && it.Template == nil {
		g.addTemplateDemands(&covering, nil, it.Name, func(*mcp.URITemplate) []byte { return nil }, false)
	}
	return len(covering.requirements) > 0
}

func (g *Guard) requireNow(kind rpc.Kind, name string, needs scopes.Rule) {
	g.adoptNew(nil)
	g.adoptNotifications()
	g.require(kind, name, needs)
}

func (g *Guard) require(kind rpc.Kind, name string, needs scopes.Rule) {
	declared := &entry{kind: kind, name: name, rule: rule.Rule(needs)}
	if kind == rpc.Resource {
		declared.template = parseTemplate(name)
	}
	it, present := g.findNamed(kind, name)
	declared.validate(&it)
	var first bool
	g.registry.update(kind, name, func(s *slot) {
		first = len(s.required) == 0
		if s.requiresPublic() && s.requiredFor != nil && s.requiredFor != it.binding {
			s.required = nil // That rule went with its handler.
		}
		if s.requiredFor != it.binding {
			s.requiredFor.keep(s.required)
		}
		s.required, s.requiredFor = withRequired(s.required, declared), it.binding
	})
	if first && !present && g.serving.Load() {
		g.config.Logger.Warn("a rule names something that the server does not have yet; check the spelling", "kind", kind, "name", name)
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
