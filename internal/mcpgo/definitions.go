package mcpgo

import (
	"encoding/json"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// AddTool adds a tool with its rule.
func (a *Adapter) AddTool(tool mcp.Tool, access policy.Access, handler server.ToolHandlerFunc) {
	a.add(rpc.Tool, ToolDefinition(&tool), access, handler != nil, func(b *policy.Binding) {
		a.server.AddTool(tool, bind(a, b, toolRoute, unwrap(a, b.Name(), handler)))
	})
}

// AddResource adds a resource with its rule.
func (a *Adapter) AddResource(resource mcp.Resource, access policy.Access, handler server.ResourceHandlerFunc) {
	a.add(rpc.Resource, policy.Definition{Name: resource.URI}, access, handler != nil, func(b *policy.Binding) {
		a.server.AddResource(resource, bind(a, b, resourceRoute, unwrap(a, b.Name(), handler)))
	})
}

// AddTemplate adds a resource template with its rule.
func (a *Adapter) AddTemplate(template mcp.ResourceTemplate, access policy.Access, handler server.ResourceTemplateHandlerFunc) {
	a.add(rpc.Resource, templateDefinition(template.URITemplate), access, handler != nil, func(b *policy.Binding) {
		a.server.AddResourceTemplate(template, bind(a, b, resourceRoute, unwrap(a, b.Name(), handler)))
	})
}

// AddPrompt adds a prompt with its rule.
func (a *Adapter) AddPrompt(prompt mcp.Prompt, access policy.Access, handler server.PromptHandlerFunc) {
	a.add(rpc.Prompt, promptDefinition(&prompt), access, handler != nil, func(b *policy.Binding) {
		a.server.AddPrompt(prompt, bind(a, b, promptRoute, unwrap(a, b.Name(), handler)))
	})
}

// AddNotification adds the handler of a notification with its rule.
func (a *Adapter) AddNotification(method string, access policy.Access, handler server.NotificationHandlerFunc) {
	a.add(rpc.Notification, policy.Definition{Name: method}, access, handler != nil, func(b *policy.Binding) {
		a.server.AddNotificationHandler(method, bindNotification(b, handler))
	})
}

func (a *Adapter) add(kind rpc.Kind, definition policy.Definition, access policy.Access, hasHandler bool, register func(*policy.Binding)) {
	a.policy.Add(policy.Declaration{Kind: kind, Definition: definition, Access: access, HasHandler: hasHandler}, register)
	a.server.Extend(&a.extension)
	a.adoptNotifications()
}

// Remove takes an item off the server.
func (a *Adapter) Remove(kind rpc.Kind, name string) {
	// mcp-go cannot delete a task tool or a template. Adding none tells clients that the list has changed.
	switch kind {
	case rpc.Tool:
		a.server.DeleteTools(name)
		if a.server.TaskTools.Remove(name) {
			a.server.AddTaskTools()
		}
	case rpc.Resource:
		a.server.DeleteResources(name)
		if a.server.Templates.Remove(name) {
			a.server.AddResourceTemplates()
		}
	case rpc.Prompt:
		a.server.DeletePrompts(name)
	default:
		a.server.Notifications.Remove(name)
	}
}

// ToolDefinition describes a tool to the policy. It keeps the pointer.
func ToolDefinition(tool *mcp.Tool) policy.Definition {
	return policy.Definition{Name: tool.Name, Signature: (*toolSignature)(tool)}
}

type toolSignature mcp.Tool

func (t *toolSignature) Arguments(cache *rpc.SchemaCache) *rpc.Schema {
	if len(t.RawInputSchema) > 0 {
		return cache.Parse(t.RawInputSchema)
	}
	input := &t.InputSchema
	undeclared := func(name string) bool {
		_, declared := input.Properties[name]
		return !declared
	}
	if len(input.AdditionalFields) == 0 && !slices.ContainsFunc(input.Required, undeclared) {
		return new(rpc.SchemaOfProperties(input.Properties))
	}
	text, _ := json.Marshal(input) // Without text, the schema counts as unreadable.
	return cache.Parse(text)
}

func (t *toolSignature) Hints() policy.Hints {
	hints := &t.Annotations
	return policy.Hints{
		ReadOnly:    hints.ReadOnlyHint,
		Destructive: hints.DestructiveHint,
		Idempotent:  hints.IdempotentHint,
		OpenWorld:   hints.OpenWorldHint,
	}
}

func promptDefinition(prompt *mcp.Prompt) policy.Definition {
	var names policy.PromptArguments
	for _, argument := range prompt.Arguments {
		names = append(names, argument.Name)
	}
	return policy.Definition{Name: prompt.Name, Signature: names}
}

// templateDefinition has no name for a template that is missing.
func templateDefinition(template *mcp.URITemplate) policy.Definition {
	if template == nil || template.Template == nil {
		return policy.Definition{}
	}
	return policy.Definition{Name: template.Raw(), Template: template.Template}
}
