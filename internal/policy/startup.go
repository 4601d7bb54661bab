package policy

import (
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// Validate reports every rule that cannot work: one for a name that the server
// lacks, one that reads an unknown argument, and a missing default.
func (p *Policy) Validate() error {
	var problems settings.Problems
	for key, named := range p.registry.all() {
		if _, present := p.findNamed(key.kind, key.name); !present && len(named.required) > 0 {
			problems.Addf("mcpguard", "a rule is required for the %s %q, but the server has only %q", key.kind, key.name, p.names(key.kind))
		}
	}
	for _, it := range p.items() {
		var rules plan
		p.addItem(&rules, &it, nil)
		if rules.fault != nil {
			problems.Addf("mcpguard", "%w", rules.fault)
		}
		if rules.schema != nil && rules.schema.Unreadable {
			p.WarnOnce("schema "+it.Name,
				"part of a tool's schema cannot be read, so arguments that differ from it in case are not refused; inline its references",
				"tool", it.Name)
		}
	}
	for _, name := range p.config.DeniedTools {
		if _, present := p.findNamed(rpc.Tool, name); !present {
			p.config.Logger.Warn("MCP_AUTH_DENY_TOOLS names a tool that the server does not have", "tool", name)
		}
	}
	return problems.Err()
}

// StartServing notes that start-up is over, and reports whether that is new.
func (p *Policy) StartServing() (first bool) { return !p.serving.Swap(true) }
