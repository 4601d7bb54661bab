package mcpguard

import (
	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// Tool is a tool with its rule. To run it as a task, give it mcp.WithTaskSupport.
type Tool struct {
	Tool mcp.Tool
	// Scopes is what a call needs. Without it the default rule applies, or any authenticated caller may call.
	Scopes scopes.Rule
	// Target, if set, finds what a call acts on, and the caller's rights there.
	Target scopes.Resolver
	// AppKeys admits app keys as well as tokens.
	AppKeys bool
	Handler server.ToolHandlerFunc
}

// Resource is a resource with its rule, which also covers subscribing to it.
// The fields are as in Tool; a read never needs CanManage.
type Resource struct {
	Resource mcp.Resource
	Scopes   scopes.Rule
	Target   scopes.Resolver
	AppKeys  bool
	Handler  server.ResourceHandlerFunc
}

// ResourceTemplate is a resource template with its rule, which also covers
// subscriptions and completions. A URI that matches several templates must pass
// the rules of all, so that their order decides nothing.
type ResourceTemplate struct {
	Template mcp.ResourceTemplate
	Scopes   scopes.Rule
	Target   scopes.Resolver
	AppKeys  bool
	Handler  server.ResourceTemplateHandlerFunc
}

// Prompt is a prompt with its rule, which also covers completions.
type Prompt struct {
	Prompt  mcp.Prompt
	Scopes  scopes.Rule
	Target  scopes.Resolver
	AppKeys bool
	Handler server.PromptHandlerFunc
}

// Notification is the handler of a notification from clients, with its rule. The fields are as in Tool.
type Notification struct {
	Method  string
	Scopes  scopes.Rule
	AppKeys bool
	Handler server.NotificationHandlerFunc
}

// AddTool adds a tool to the server, or replaces the one of that name. Like
// the other Add and Require methods, it panics on a malformed definition, such
// as a rule that reads an argument which the schema lacks.
func (g *Guard) AddTool(tool Tool) {
	g.adapter.AddTool(tool.Tool, policy.Access{Scopes: tool.Scopes, Target: tool.Target, AppKeys: tool.AppKeys}, tool.Handler)
}

// AddResource adds a resource to the server.
func (g *Guard) AddResource(resource Resource) {
	access := policy.Access{Scopes: resource.Scopes, Target: resource.Target, AppKeys: resource.AppKeys}
	g.adapter.AddResource(resource.Resource, access, resource.Handler)
}

// AddResourceTemplate adds a resource template to the server.
func (g *Guard) AddResourceTemplate(template ResourceTemplate) {
	access := policy.Access{Scopes: template.Scopes, Target: template.Target, AppKeys: template.AppKeys}
	g.adapter.AddTemplate(template.Template, access, template.Handler)
}

// AddPrompt adds a prompt to the server.
func (g *Guard) AddPrompt(prompt Prompt) {
	g.adapter.AddPrompt(prompt.Prompt, policy.Access{Scopes: prompt.Scopes, Target: prompt.Target, AppKeys: prompt.AppKeys}, prompt.Handler)
}

// AddNotification adds the handler of a notification to the server.
func (g *Guard) AddNotification(notification Notification) {
	g.adapter.AddNotification(notification.Method, policy.Access{Scopes: notification.Scopes, AppKeys: notification.AppKeys}, notification.Handler)
}

// RemoveNotification is RemoveTool for the handler of a notification.
func (g *Guard) RemoveNotification(method string) { g.policy.Remove(rpc.Notification, method) }

// RequireOthers gives a rule to everything that has been added straight to the
// server so far and has none. Call it after the other Require methods. The
// guard warns when something that was added later runs without a rule.
//
// Deprecated: Set Config.DefaultRule or Config.DefaultScopes, which also cover what is added later.
func (g *Guard) RequireOthers(needs scopes.Rule) {
	g.adapter.Refresh()
	g.policy.RequireOthers(needs)
}
