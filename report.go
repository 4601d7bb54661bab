package mcpguard

import (
	"context"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// Definition is one line of the report that Definitions gives.
type Definition struct {
	// Kind is "tool", "resource", "prompt" or "notification".
	Kind string `json:"kind"`
	// Name is a URI or a template's text for a resource, and the method for a notification.
	Name string `json:"name"`
	// Rule describes, for people, all the rules that apply.
	Rule      string `json:"rule"`
	Public    bool   `json:"public,omitempty"`
	HasTarget bool   `json:"hasTarget,omitempty"`
	AppKeys   bool   `json:"appKeys,omitempty"`
	// Denied is set for a tool on the deny list.
	Denied bool `json:"denied,omitempty"`
}

// Definitions reports every tool, resource, template, prompt and notification
// handler on the server with its rule, also those that were added straight to the server.
func (g *Guard) Definitions() []Definition {
	g.adoptNew(nil)
	var report []Definition
	for _, it := range g.items() {
		p := g.planOf(&it)
		report = append(report, Definition{
			Kind:      string(it.kind),
			Name:      it.Name,
			Rule:      p.String(),
			Public:    p.public(),
			HasTarget: slices.ContainsFunc(p.requirements, func(r requirement) bool { return r.target != nil }),
			AppKeys:   !p.oauthOnly,
			Denied:    it.kind == rpc.Tool && g.denied.has(it.Name),
		})
	}
	return report
}

// planOf returns the rules of an item on the server, with those of the templates that cover it.
func (g *Guard) planOf(it *item) plan {
	return g.planFor(context.Background(), &rpc.Message{Kind: it.kind, Name: it.Name})
}

func (p *plan) String() string {
	if p.fault != nil {
		return "nobody: " + p.fault.Error()
	}
	var rules []string
	hasDefault := slices.ContainsFunc(p.requirements, func(r requirement) bool { return r.isDefault() })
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
