package mcpguard

import (
	"context"
	"log/slog"
	"slices"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

const maxRememberedWarnings = 1024

// checkDefinitions reports every rule that cannot work: one for a name that
// the server lacks, one that reads an unknown argument, and a missing default.
func (g *Guard) checkDefinitions() error {
	g.refresh()
	var problems settings.Problems
	for key, named := range g.registry.all() {
		if _, present := g.findNamed(key.kind, key.name); !present && len(named.required) > 0 {
			problems.Addf("mcpguard", "a rule is required for the %s %q, but the server has only %q", key.kind, key.name, g.names(key.kind))
		}
	}
	for _, it := range g.items() {
		var p plan
		g.addItem(&p, &it, nil)
		if p.fault != nil {
			problems.Addf("mcpguard", "%w", p.fault)
		}
		if p.schema != nil && p.schema.Unreadable {
			g.warnOnce("schema "+it.Name, "part of a tool's schema cannot be read, so arguments that differ from it in case are not refused; inline its references", "tool", it.Name)
		}
	}
	for _, name := range g.config.DeniedTools {
		if !slices.Contains(g.names(rpc.Tool), name) {
			g.config.Logger.Warn("MCP_AUTH_DENY_TOOLS names a tool that the server does not have", "tool", name)
		}
	}
	return problems.Err()
}

// logExposure says, as HTTP serving begins, what is open to whom.
func (g *Guard) logExposure() {
	switch {
	case !g.config.unprotected():
		g.logUnruled()
	case g.config.Mode == "":
		g.config.Logger.Warn("MCP_AUTH_MODE is unset: no token is asked for and no rule is enforced, for callers on this machine")
	}
}

// logUnruled names what needs a credential and no scope. It is a warning if any of it never passed through the guard's hands.
func (g *Guard) logUnruled() {
	level := slog.LevelInfo
	byKind := map[rpc.Kind][]string{}
	for _, it := range g.items() {
		p := g.planOf(&it)
		if !p.unruled || slices.ContainsFunc(p.requirements, func(r requirement) bool { return r.saysAnything() }) {
			continue
		}
		byKind[it.kind] = append(byKind[it.kind], it.Name)
		if it.binding == nil || it.binding.declared == nil {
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
		g.config.Logger.LogAttrs(context.Background(), level, "any authenticated caller may use these unless their handlers check, since they have no rule; MCP_AUTH_DEFAULT_SCOPES gives them one", attributes...)
	}
}

// warnOfLateArrival reports a handler that RequireOthers came too early for.
func (g *Guard) warnOfLateArrival(it *item) {
	if g.requiredOthers.Load() && (it.binding == nil || it.binding.declared == nil) {
		g.warnOnce("late "+string(it.kind)+it.Name, "this runs without a rule, since it was added after RequireOthers; set MCP_AUTH_DEFAULT_SCOPES or Config.DefaultRule",
			"kind", it.kind, "name", clip(it.Name))
	}
}

// warnOfReplacement reports a handler that has taken the name of one that the guard added.
func (g *Guard) warnOfReplacement(it *item) {
	if !it.inSession && !it.unverified {
		g.warnOnce("replaced "+string(it.kind)+it.Name, "a handler was replaced through mcp-go, so its rule still demands and no longer grants; use the guard's Add and Remove methods",
			"kind", it.kind, "name", clip(it.Name))
	}
}

// warnOnce logs a warning unless one with that key is among the last ones.
func (g *Guard) warnOnce(key, message string, attributes ...any) {
	if repeated, _ := g.warned.ContainsOrAdd(clip(key), struct{}{}); !repeated {
		g.config.Logger.Warn(message, attributes...)
	}
}
