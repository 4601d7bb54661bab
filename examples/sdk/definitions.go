package main

import (
	"context"
	"errors"
	"slices"

	"github.com/google/jsonschema-go/jsonschema"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/sdkguard"
)

func register(guard *sdkguard.Guard) {
	read := scopes.All("notes:read")
	write := scopes.All("notes:write")
	readOnly := &mcp.ToolAnnotations{ReadOnlyHint: true}

	sdkguard.AddTool(guard, sdkguard.Tool{
		Tool: &mcp.Tool{Name: "whoami", Description: "Show who the server thinks you are", Annotations: readOnly},
	}, whoami)
	sdkguard.AddTool(guard, sdkguard.Tool{
		Tool:   &mcp.Tool{Name: "echo", Description: "Repeat a message", InputSchema: openSchema[echoInput](), Annotations: readOnly},
		Scopes: scopes.All("tool:echo:read"),
	}, echo)
	sdkguard.AddTool(guard, sdkguard.Tool{
		Tool:   &mcp.Tool{Name: "note_put", Description: "Save a note", InputSchema: openSchema[putInput]()},
		Scopes: write,
	}, notePut)
	sdkguard.AddTool(guard, sdkguard.Tool{
		Tool:   &mcp.Tool{Name: "note_delete", Description: "Delete a note", InputSchema: openSchema[keyInput]()},
		Scopes: write,
	}, noteDelete)
	sdkguard.AddTool(guard, sdkguard.Tool{
		Tool:   &mcp.Tool{Name: "note_get", Description: "Read a note", InputSchema: openSchema[keyInput](), Annotations: readOnly},
		Scopes: read,
	}, noteGet)
	sdkguard.AddTool(guard, sdkguard.Tool{
		Tool:   &mcp.Tool{Name: "note_list", Description: "List notes, a page at a time", InputSchema: openSchema[listInput](), Annotations: readOnly},
		Scopes: read,
	}, noteList)
	// This tool declares no rule, since its handler computes the scope.
	sdkguard.AddTool(guard, sdkguard.Tool{
		Tool: &mcp.Tool{Name: "team_post", Description: "Post to a team; needs team:<teamId>:write", InputSchema: openSchema[postInput]()},
	}, teamPost)
	guard.AddResourceTemplate(sdkguard.ResourceTemplate{
		Template: &mcp.ResourceTemplate{
			URITemplate: noteTemplate, Name: "note", MIMEType: "text/plain", Description: "A note, by its percent-encoded key",
		},
		Scopes: read,
	}, noteResource)
	guard.AddPrompt(sdkguard.Prompt{
		Prompt: &mcp.Prompt{Name: "summarize_notes", Description: "Ask for a summary of notes", Arguments: []*mcp.PromptArgument{{Name: "prefix"}}},
		Scopes: read,
	}, summarizeNotes)
}

// The rest of this file makes the server answer bad input as the notes example does. The guard needs none of it.

// openSchema is the schema that the SDK infers for In, except that it allows unknown arguments, and null for an optional one.
func openSchema[In any]() *jsonschema.Schema {
	schema, err := jsonschema.For[In](nil)
	if err != nil {
		panic(err)
	}
	schema.AdditionalProperties = nil
	for name, property := range schema.Properties {
		if !slices.Contains(schema.Required, name) {
			property.Types = []string{property.Type, "null"}
			property.Type = ""
		}
	}
	return schema
}

// refuseInvalidArguments answers arguments that do not fit a tool's schema with a JSON-RPC error, where the
// SDK would answer with an error result. The handlers' own errors are refusals, which the guard converts.
func refuseInvalidArguments(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
		result, err := next(ctx, method, request)
		toolResult, _ := result.(*mcp.CallToolResult)
		if toolResult == nil || toolResult.GetError() == nil {
			return result, err
		}
		if _, isRefusal := errors.AsType[*auth.Error](toolResult.GetError()); isRefusal {
			return result, err
		}
		return nil, badArguments("%v", toolResult.GetError())
	}
}
