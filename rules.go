package mcpguard

import (
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// Require gives a rule to a tool that is added straight to the server.
//
// If the server lacks the tool when Run or Handler is called, that is a start-up
// error, since a misspelled name would leave the real tool without its rule. For a
// tool that is added later, such as a session's, call Require after those.
//
// The rule applies to every tool of that name until RemoveTool. But only the tool
// that is there now, or else the next one, becomes public through [scopes.Public]
// or is exempt from the default rule.
//
// A second rule for one name never weakens the first. If its description differs,
// Require panics. If it is another [scopes.Func], both apply, up to 64 rules.
func (c *Core) Require(tool string, needs scopes.Rule) { c.policy.Require(rpc.Tool, tool, needs) }

// RequireResource is Require for a resource's URI or a template's text.
func (c *Core) RequireResource(uri string, needs scopes.Rule) {
	c.policy.Require(rpc.Resource, uri, needs)
}

// RequirePrompt is Require for a prompt.
func (c *Core) RequirePrompt(prompt string, needs scopes.Rule) {
	c.policy.Require(rpc.Prompt, prompt, needs)
}

// RequireNotification is Require for the handler of a notification. Its params are the rule's arguments.
func (c *Core) RequireNotification(method string, needs scopes.Rule) {
	c.policy.Require(rpc.Notification, method, needs)
}

// RemoveTool takes a tool off the server, with the rules that AddTool and Require
// gave its name. It does not change the deny list. A session's own tool of that
// name stays, and those rules still restrict it.
//
// If you delete or replace a tool through the SDK instead, the next one of that
// name is neither public nor open to app keys, and still needs the earlier scopes.
func (c *Core) RemoveTool(name string) { c.policy.Remove(rpc.Tool, name) }

// RemoveResource is RemoveTool for a resource's URI or a template's text.
func (c *Core) RemoveResource(uri string) { c.policy.Remove(rpc.Resource, uri) }

// RemovePrompt is RemoveTool for a prompt.
func (c *Core) RemovePrompt(name string) { c.policy.Remove(rpc.Prompt, name) }

// DenyTools refuses these tools to everyone, in this process, from the next call on.
func (c *Core) DenyTools(names ...string) { c.policy.DenyTools(names...) }

// UndenyTools takes tools off the deny list. Their rules still apply.
func (c *Core) UndenyTools(names ...string) { c.policy.UndenyTools(names...) }

// Descriptor is what Config.DefaultRule is told of a definition.
type Descriptor struct {
	// Kind is "tool", "resource", "prompt", "notification" or "route".
	Kind string
	// Name is a URI or a template's text for a resource, and the method for a notification.
	Name string
	// These are a tool's annotations, with the specification's default for any that it lacks.
	// A read-only tool is never Destructive. For the other kinds all are false.
	ReadOnly, Destructive, Idempotent, OpenWorld bool
}

// Definition is one line of the report that Definitions gives.
type Definition struct {
	// Kind is "tool", "resource", "prompt", "notification" or "route".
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

// Definitions reports every tool, resource, template, prompt, notification handler
// and route with its rule, including those that were added straight to the server.
func (c *Core) Definitions() []Definition {
	var report []Definition
	for _, line := range c.policy.Report() {
		report = append(report, Definition(line))
	}
	return report
}
