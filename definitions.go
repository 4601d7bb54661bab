package mcpguard

import (
	"cmp"
	"fmt"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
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
	declared := &entry{kind: rpc.Tool, name: tool.Tool.Name, rule: rule.Rule(tool.Scopes), target: tool.Target, appKeys: tool.AppKeys}
	g.add(declared, mcpgo.Definition{Tool: &tool.Tool}, tool.Handler == nil, func(b *binding) {
		g.server.AddTool(tool.Tool, bind(b, toolRoute, unwrap(g, declared.name, tool.Handler)))
	})
}

// AddResource adds a resource to the server.
func (g *Guard) AddResource(resource Resource) {
	declared := &entry{kind: rpc.Resource, name: resource.Resource.URI, rule: rule.Rule(resource.Scopes), target: resource.Target, appKeys: resource.AppKeys}
	g.add(declared, mcpgo.Definition{}, resource.Handler == nil, func(b *binding) {
		g.server.AddResource(resource.Resource, bind(b, resourceRoute, unwrap(g, declared.name, resource.Handler)))
	})
}

// AddResourceTemplate adds a resource template to the server.
func (g *Guard) AddResourceTemplate(template ResourceTemplate) {
	declared := &entry{kind: rpc.Resource, rule: rule.Rule(template.Scopes), target: template.Target, appKeys: template.AppKeys, template: template.Template.URITemplate}
	if declared.template != nil {
		declared.name = declared.template.Raw()
	}
	g.add(declared, mcpgo.Definition{Template: declared.template}, template.Handler == nil, func(b *binding) {
		g.server.AddResourceTemplate(template.Template, bind(b, resourceRoute, unwrap(g, declared.name, template.Handler)))
	})
}

// AddPrompt adds a prompt to the server.
func (g *Guard) AddPrompt(prompt Prompt) {
	declared := &entry{kind: rpc.Prompt, name: prompt.Prompt.Name, rule: rule.Rule(prompt.Scopes), target: prompt.Target, appKeys: prompt.AppKeys}
	g.add(declared, mcpgo.Definition{Prompt: &prompt.Prompt}, prompt.Handler == nil, func(b *binding) {
		g.server.AddPrompt(prompt.Prompt, bind(b, promptRoute, unwrap(g, declared.name, prompt.Handler)))
	})
}

// AddNotification adds the handler of a notification to the server.
func (g *Guard) AddNotification(notification Notification) {
	declared := &entry{kind: rpc.Notification, name: notification.Method, rule: rule.Rule(notification.Scopes), appKeys: notification.AppKeys}
	g.add(declared, mcpgo.Definition{}, notification.Handler == nil, func(b *binding) {
		g.server.AddNotificationHandler(notification.Method, bindNotification(b, notification.Handler))
	})
}

// add has register give the server a handler that carries its own rule.
func (g *Guard) add(declared *entry, definition mcpgo.Definition, lacksHandler bool, register func(*binding)) {
	definition.Name = declared.name
	declared.validate(&item{kind: declared.kind, Definition: definition})
	if lacksHandler {
		panic(fmt.Sprintf("mcpguard: %s %q has no Handler", declared.kind, declared.name))
	}
	g.definitions.Lock()
	defer g.definitions.Unlock()
	b := &binding{guard: g, kind: declared.kind, definition: definition, declared: declared}
	b.wasRemoved = cmp.Or(g.registry.slot(declared.kind, declared.name).wasRemoved, new(atomic.Bool))
	replaced, _ := g.findNamed(declared.kind, declared.name)
	replaced.binding.putBack()
	register(b)
	g.registry.update(declared.kind, declared.name, func(s *slot) { s.added, s.wasRemoved = declared, b.wasRemoved })
	g.offerToRequired(b)
	g.server.Extend(&g.extension)
	g.adoptNotifications()
}

// validate completes a new entry for the item that it is about, and panics if it is malformed.
func (e *entry) validate(it *item) {
	e.reads = e.rule.Arguments()
	switch {
	case e.name == "":
		panic(fmt.Sprintf("mcpguard: a %s has no name or URI", e.kind))
	case e.rule.IsPublic() && (e.kind != rpc.Tool || e.target != nil):
		panic(fmt.Sprintf("mcpguard: %s %q cannot be public: only a tool without a Target can", e.kind, e.name))
	case e.rule.Err() != nil:
		panic(fmt.Sprintf("mcpguard: %s %q: %v", e.kind, e.name, e.rule.Err()))
	}
	if err := checkSchema(e, it); err != nil {
		panic("mcpguard: " + err.Error())
	}
}
