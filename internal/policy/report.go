package policy

import (
	"context"
	"log/slog"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// ReportLine has the fields of mcpguard.Definition, which documents them.
type ReportLine struct {
	Kind      string
	Name      string
	Rule      string
	Public    bool
	HasTarget bool
	AppKeys   bool
	Denied    bool
}

// Report returns every item on the server with the rules that apply to it.
func (p *Policy) Report() []ReportLine {
	p.server.Sync(noSession)
	var report []ReportLine
	for _, it := range p.items() {
		rules := p.planOf(&it)
		report = append(report, ReportLine{
			Kind:      string(it.Kind),
			Name:      it.Name,
			Rule:      rules.String(),
			Public:    rules.public(),
			HasTarget: rules.has(func(r requirement) bool { return r.target != nil }),
			AppKeys:   !rules.oauthOnly,
			Denied:    p.isDenied(it.Kind, it.Name),
		})
	}
	return report
}

// planOf returns the rules of an item on the server, with those of the templates that cover it.
func (p *Policy) planOf(it *Item) plan {
	return p.planFor(noSession, &rpc.Message{Kind: it.Kind, Name: it.Name})
}

// LogUnruled logs the items that need a credential and no scope. It is a warning
// if any of them was added straight to the server, since that may be an oversight.
func (p *Policy) LogUnruled() {
	level := slog.LevelInfo
	byKind := map[rpc.Kind][]string{}
	for _, it := range p.items() {
		rules := p.planOf(&it)
		if !rules.unruled || rules.has(requirement.isExplicit) {
			continue
		}
		byKind[it.Kind] = append(byKind[it.Kind], it.Name)
		if it.declared() == nil {
			level = slog.LevelWarn
		}
	}
	var attributes []slog.Attr
	for _, kind := range kinds {
		if names := byKind[kind]; names != nil {
			attributes = append(attributes, slog.Any(string(kind)+"s", names))
		}
	}
	if attributes != nil {
		const message = "any authenticated caller may use these unless their handlers check, since they have no rule; MCP_AUTH_DEFAULT_SCOPES gives them one"
		p.config.Logger.LogAttrs(context.Background(), level, message, attributes...)
	}
}
