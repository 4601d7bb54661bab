package main

import (
	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func register(guard *mcpguard.Guard) {
	read := scopes.All("notes:read")
	write := scopes.All("notes:write")
	key := mcp.WithString("key", mcp.Required(), mcp.Description("The note's name"))
	text := mcp.WithString("text", mcp.Required())
	readOnly := mcp.WithReadOnlyHintAnnotation(true)

	guard.AddTool(mcpguard.Tool{
		Tool:    mcp.NewTool("whoami", mcp.WithDescription("Show who the server thinks you are"), readOnly),
		Handler: whoami,
	})
	guard.AddTool(mcpguard.Tool{
		Tool:    mcp.NewTool("echo", mcp.WithDescription("Repeat a message"), mcp.WithString("message", mcp.Required()), readOnly),
		Scopes:  scopes.All("tool:echo:read"),
		Handler: echo,
	})
	guard.AddTool(mcpguard.Tool{
		Tool:    mcp.NewTool("note_put", mcp.WithDescription("Save a note"), key, text),
		Scopes:  write,
		Handler: notePut,
	})
	guard.AddTool(mcpguard.Tool{
		Tool:    mcp.NewTool("note_delete", mcp.WithDescription("Delete a note"), key),
		Scopes:  write,
		Handler: noteDelete,
	})
	guard.AddTool(mcpguard.Tool{
		Tool:    mcp.NewTool("note_get", mcp.WithDescription("Read a note"), key, readOnly),
		Scopes:  read,
		Handler: noteGet,
	})
	guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool("note_list", mcp.WithDescription("List notes, a page at a time"), readOnly,
			mcp.WithString("prefix"), mcp.WithString("cursor", mcp.Description("The last page's nextCursor")), mcp.WithNumber("limit")),
		Scopes:  read,
		Handler: noteList,
	})
	// This tool declares no rule, since its handler computes the scope.
	guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool("team_post", mcp.WithDescription("Post to a team; needs team:<teamId>:write"),
			mcp.WithString("teamId", mcp.Required()), text),
		Handler: teamPost,
	})
	guard.AddResourceTemplate(mcpguard.ResourceTemplate{
		Template: mcp.NewResourceTemplate("notes://{key}", "note", mcp.WithTemplateMIMEType("text/plain"),
			mcp.WithTemplateDescription("A note, by its percent-encoded key")),
		Scopes:  read,
		Handler: noteResource,
	})
	guard.AddPrompt(mcpguard.Prompt{
		Prompt:  mcp.NewPrompt("summarize_notes", mcp.WithPromptDescription("Ask for a summary of notes"), mcp.WithArgument("prefix")),
		Scopes:  read,
		Handler: summarizeNotes,
	})
}
