package sdkguard

import (
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// Tool is a tool with its rule.
type Tool struct {
	Tool *mcp.Tool
	// Scopes is what a call needs. Without it the default rule applies, or any authenticated caller may call.
	Scopes scopes.Rule
	// Target, if set, finds what a call acts on, and the caller's rights there.
	Target scopes.Resolver
	// AppKeys admits app keys as well as tokens.
	AppKeys bool
}

// Resource is a resource with its rule, which also covers subscribing to it.
// The fields are as in Tool; a read never needs CanManage.
type Resource struct {
	Resource *mcp.Resource
	Scopes   scopes.Rule
	Target   scopes.Resolver
	AppKeys  bool
}

// ResourceTemplate is a resource template with its rule, which also covers subscriptions
// and completions. A URI that matches several templates must pass the rules of all.
type ResourceTemplate struct {
	Template *mcp.ResourceTemplate
	Scopes   scopes.Rule
	Target   scopes.Resolver
	AppKeys  bool
}

// Prompt is a prompt with its rule, which also covers completions.
type Prompt struct {
	Prompt  *mcp.Prompt
	Scopes  scopes.Rule
	Target  scopes.Resolver
	AppKeys bool
}

// AddTool is mcp.AddTool with a rule: it adds a tool whose schemas come from the
// handler's types, or replaces the one of that name. Like the Add methods, it panics
// on a malformed definition, such as a rule that reads an argument which In lacks.
func AddTool[In, Out any](g *Guard, tool Tool, handler mcp.ToolHandlerFor[In, Out]) {
	if tool.Tool == nil || handler == nil {
		g.AddTool(tool, nil) // It panics with the reason.
	}
	var untyped mcp.ToolHandler
	tool.Tool, untyped = untypedTool(g.adapter.server, tool.Tool, handler)
	g.AddTool(tool, untyped)
}

// AddTool is mcp.Server.AddTool with a rule. For a typed handler, use the function [AddTool].
func (g *Guard) AddTool(tool Tool, handler mcp.ToolHandler) {
	access := policy.Access{Scopes: tool.Scopes, Target: tool.Target, AppKeys: tool.AppKeys}
	add(g.adapter, toolKind, tool.Tool, access, handler, g.adapter.server.AddTool)
}

// AddResource is mcp.Server.AddResource with a rule.
func (g *Guard) AddResource(resource Resource, handler mcp.ResourceHandler) {
	access := policy.Access{Scopes: resource.Scopes, Target: resource.Target, AppKeys: resource.AppKeys}
	add(g.adapter, resourceKind, resource.Resource, access, handler, g.adapter.server.AddResource)
}

// AddResourceTemplate is mcp.Server.AddResourceTemplate with a rule.
func (g *Guard) AddResourceTemplate(template ResourceTemplate, handler mcp.ResourceHandler) {
	access := policy.Access{Scopes: template.Scopes, Target: template.Target, AppKeys: template.AppKeys}
	add(g.adapter, templateKind, template.Template, access, handler, g.adapter.server.AddResourceTemplate)
}

// AddPrompt is mcp.Server.AddPrompt with a rule.
func (g *Guard) AddPrompt(prompt Prompt, handler mcp.PromptHandler) {
	access := policy.Access{Scopes: prompt.Scopes, Target: prompt.Target, AppKeys: prompt.AppKeys}
	add(g.adapter, promptKind, prompt.Prompt, access, handler, g.adapter.server.AddPrompt)
}

func add[D any, H handlerFunc[Request, Result], Request, Result any](
	a *adapter, k *kind[D, Request], definition *D, access policy.Access, handler H, register func(*D, H),
) {
	declaration := policy.Declaration{Kind: k.kind, Access: access, HasHandler: handler != nil}
	if definition != nil {
		declaration.Definition = k.describe(definition)
	}
	a.policy.Add(declaration, func(b *policy.Binding) { register(definition, bind(b, k.check, handler)) })
}
