// Package sdkfixture is package fixture for the official Go SDK: the server that the
// server scenarios of @modelcontextprotocol/conformance expect. The suite dictates its names.
package sdkfixture

import (
	"context"
	"encoding/json"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/interop/internal/fixturedata"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/sdkguard"
)

// Fixture is a server that has no definitions until AddBare or AddGuarded.
type Fixture struct {
	Server *mcp.Server

	addTool   func(*mcp.Tool, mcp.ToolHandler)
	addPrompt func(*mcp.Prompt, mcp.PromptHandler)

	addResource func(*mcp.Resource, mcp.ResourceHandler)
	addTemplate func(*mcp.ResourceTemplate, mcp.ResourceHandler)
}

// New returns a fixture that shares nothing with another.
func New() *Fixture {
	return &Fixture{Server: mcp.NewServer(&mcp.Implementation{Name: "fixture", Version: "1.0.0"}, &mcp.ServerOptions{
		CompletionHandler:  complete,
		SubscribeHandler:   func(context.Context, *mcp.SubscribeRequest) error { return nil },
		UnsubscribeHandler: func(context.Context, *mcp.UnsubscribeRequest) error { return nil },
	})}
}

// AddBare adds the definitions straight to the server.
func (f *Fixture) AddBare() {
	f.addTool = f.Server.AddTool
	f.addPrompt = f.Server.AddPrompt
	f.addResource = f.Server.AddResource
	f.addTemplate = f.Server.AddResourceTemplate
	f.define()
}

// AddGuarded adds the same definitions through the server's guard.
func (f *Fixture) AddGuarded(guard *sdkguard.Guard) {
	needs := scopes.All(fixturedata.Scope)
	f.addTool = func(tool *mcp.Tool, handler mcp.ToolHandler) {
		guard.AddTool(sdkguard.Tool{Tool: tool, Scopes: needs}, handler)
	}
	f.addPrompt = func(prompt *mcp.Prompt, handler mcp.PromptHandler) {
		guard.AddPrompt(sdkguard.Prompt{Prompt: prompt, Scopes: needs}, handler)
	}
	f.addResource = func(resource *mcp.Resource, handler mcp.ResourceHandler) {
		guard.AddResource(sdkguard.Resource{Resource: resource, Scopes: needs}, handler)
	}
	f.addTemplate = func(template *mcp.ResourceTemplate, handler mcp.ResourceHandler) {
		guard.AddResourceTemplate(sdkguard.ResourceTemplate{Template: template, Scopes: needs}, handler)
	}
	f.define()
}

func (f *Fixture) define() {
	f.defineContent()
	f.defineSchemas()
	f.defineNotifications()
	f.defineQuestions()
	f.defineRounds()
	f.defineTasks()
	f.defineResources()
	f.definePrompts()
}

// tool adds a tool that takes any arguments.
func (f *Fixture) tool(name string, handler mcp.ToolHandler) {
	f.toolWithSchema(name, `{"type": "object"}`, handler)
}

func (f *Fixture) toolWithSchema(name, schema string, handler mcp.ToolHandler) {
	f.addTool(&mcp.Tool{Name: name, Description: fixturedata.Description, InputSchema: json.RawMessage(schema)}, handler)
}

// stringArgument returns "" if the call has no such string.
func stringArgument(request *mcp.CallToolRequest, name string) string {
	var arguments map[string]any
	_ = json.Unmarshal(request.Params.Arguments, &arguments) // A call may have no arguments.
	value, _ := arguments[name].(string)
	return value
}
