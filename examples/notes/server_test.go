// Part two of the tutorial. Declared rules and tokens are the guard's job, so
// they are tested through a real server on loopback, with a fake issuer.

package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
)

var editor = guardtest.Caller{Tenant: "acme", Scopes: []string{"notes:read", "notes:write"}}

// startNotes registers the very definitions that main does.
func startNotes(t *testing.T) *guardtest.Server {
	t.Helper()
	server := guardtest.NewServer(t, newServer(), mcpguard.Config{})
	register(server.Guard)
	return server
}

// CallTool mints a token, makes one call, and returns a refusal as an *auth.Error.
func TestEachToolDeclaresItsScope(t *testing.T) {
	server := startNotes(t)
	arguments := args{"key": "plan", "text": "ship it", "message": "hi"}
	for tool, scope := range map[string]string{
		"echo":        "tool:echo:read",
		"note_put":    "notes:write",
		"note_delete": "notes:write",
		"note_get":    "notes:read",
		"note_list":   "notes:read",
	} {
		t.Run(tool, func(t *testing.T) {
			_, err := server.CallTool(guardtest.Caller{Tenant: "acme"}, tool, arguments)
			wantRefusal(t, err, auth.ReasonMissingScope, scope)

			if _, err := server.CallTool(guardtest.Caller{Tenant: "acme", Scopes: []string{scope}}, tool, arguments); err != nil {
				t.Errorf("with %s: %v", scope, err)
			}
		})
	}
}

// Claims bends the token, here to one that was meant for another server.
func TestAnotherAudienceIsRefused(t *testing.T) {
	_, err := startNotes(t).CallTool(guardtest.Caller{Claims: map[string]any{"aud": "billing"}}, "whoami", nil)
	wantRefusal(t, err, auth.ReasonInvalidToken)
}

// Advance moves the server's clock, so no test has to wait.
func TestTokenExpires(t *testing.T) {
	server := startNotes(t)
	caller := guardtest.Caller{Claims: map[string]any{"exp": time.Now().Add(time.Hour).Unix()}}
	if _, err := server.CallTool(caller, "whoami", nil); err != nil {
		t.Fatal(err)
	}

	server.Advance(2 * time.Hour)
	_, err := server.CallTool(caller, "whoami", nil)
	wantRefusal(t, err, auth.ReasonInvalidToken)
}

// Client gives mcp-go's own client, connected. 2025-11-25 has sessions, and 2026-07-28 has none.
func TestWithARealClient(t *testing.T) {
	for _, version := range []string{mcp.ProtocolVersion20251125, mcp.ProtocolVersion20260728} {
		t.Run(version, func(t *testing.T) {
			server, ctx := startNotes(t), t.Context()
			c := server.Client(editor, client.WithProtocolVersion(version))
			if got := c.ProtocolVersion(); got != version {
				t.Fatalf("the client speaks %s", got)
			}
			result, err := c.CallTool(ctx, request("note_put", args{"key": "plan", "text": "ship it"}))
			wantText(t, result, err, "saved")

			read := mcp.ReadResourceRequest{Params: mcp.ReadResourceParams{URI: "notes://plan"}}
			note, err := c.ReadResource(ctx, read)
			if err != nil || len(note.Contents) != 1 {
				t.Fatalf("read: %+v, %v", note, err)
			}
			if text, ok := mcp.AsTextResourceContents(note.Contents[0]); !ok || text.Text != "ship it" {
				t.Errorf("resource = %+v", note.Contents[0])
			}

			summarize := mcp.GetPromptRequest{Params: mcp.GetPromptParams{Name: "summarize_notes"}}
			prompt, err := c.GetPrompt(ctx, summarize)
			if err != nil || !strings.Contains(mcp.GetTextFromContent(prompt.Messages[0].Content), "ship it") {
				t.Errorf("prompt: %+v, %v", prompt, err)
			}

			var complete mcp.CompleteRequest
			complete.Params.Ref = mcp.ResourceReference{Type: "ref/resource", URI: "notes://{key}"}
			complete.Params.Argument = mcp.CompleteArgument{Name: "key", Value: "pl"}
			keys, err := c.Complete(ctx, complete)
			if err != nil || !slices.Equal(keys.Completion.Values, []string{"plan"}) {
				t.Errorf("completion: %+v, %v", keys, err)
			}

			// Without notes:read, all three ways to the note are shut.
			guest := server.Client(guardtest.Caller{Tenant: "acme"}, client.WithProtocolVersion(version))
			_, readErr := guest.ReadResource(ctx, read)
			_, promptErr := guest.GetPrompt(ctx, summarize)
			_, completeErr := guest.Complete(ctx, complete)
			for way, err := range map[string]error{"resource": readErr, "prompt": promptErr, "completion": completeErr} {
				if err == nil || !strings.Contains(err.Error(), "notes:read") {
					t.Errorf("%s: err = %v, want one that names notes:read", way, err)
				}
			}
		})
	}
}
