package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
)

const (
	// Notes and posts have their own prefixes in the tenant's state, so that the scopes for one do not reach the other.
	notePrefix   = "note/"
	postPrefix   = "post/"
	maxPosts     = 100
	noteTemplate = "notes://{key}"
)

type (
	echoInput struct {
		Message string `json:"message"`
	}
	keyInput struct {
		Key string `json:"key" jsonschema:"The note's name"`
	}
	putInput struct {
		Key  string `json:"key" jsonschema:"The note's name"`
		Text string `json:"text"`
	}
	listInput struct {
		Prefix string `json:"prefix,omitempty"`
		Cursor string `json:"cursor,omitempty" jsonschema:"The last page's nextCursor"`
		Limit  int    `json:"limit,omitempty"`
	}
	postInput struct {
		TeamID string `json:"teamId"`
		Text   string `json:"text"`
	}
	identity struct {
		ClientID string   `json:"clientId"`
		Subject  string   `json:"sub"`
		TenantID string   `json:"tenantId,omitempty"`
		Scopes   []string `json:"scopes"`
	}
)

func whoami(ctx context.Context, _ *mcp.CallToolRequest, _ any) (*mcp.CallToolResult, any, error) {
	caller, ok := auth.FromContext(ctx)
	if !ok {
		return nil, nil, &auth.Error{Reason: auth.ReasonMissingToken}
	}
	return nil, identity{caller.ClientID, caller.Subject, caller.TenantID, append([]string{}, caller.Scopes...)}, nil
}

func echo(_ context.Context, _ *mcp.CallToolRequest, in echoInput) (*mcp.CallToolResult, any, error) {
	return text(in.Message), nil, nil
}

func notePut(ctx context.Context, _ *mcp.CallToolRequest, in putInput) (*mcp.CallToolResult, any, error) {
	if in.Key == "" {
		return nil, nil, emptyArgument("key")
	}
	return text("saved"), nil, state.For(ctx).Set(ctx, notePrefix+in.Key, in.Text)
}

func noteDelete(ctx context.Context, _ *mcp.CallToolRequest, in keyInput) (*mcp.CallToolResult, any, error) {
	if in.Key == "" {
		return nil, nil, emptyArgument("key")
	}
	return text("deleted"), nil, state.For(ctx).Delete(ctx, notePrefix+in.Key)
}

func noteGet(ctx context.Context, _ *mcp.CallToolRequest, in keyInput) (*mcp.CallToolResult, any, error) {
	if in.Key == "" {
		return nil, nil, emptyArgument("key")
	}
	var note string
	err := state.For(ctx).Get(ctx, notePrefix+in.Key, &note)
	if errors.Is(err, state.ErrNotFound) {
		missing := text(fmt.Sprintf("note %q not found", in.Key))
		missing.IsError = true
		return missing, nil, nil
	}
	return text(note), nil, err
}

func noteList(ctx context.Context, _ *mcp.CallToolRequest, in listInput) (*mcp.CallToolResult, any, error) {
	page, err := listNotes(ctx, in.Prefix, in.Cursor, in.Limit)
	return nil, page, err
}

func listNotes(ctx context.Context, prefix, cursor string, limit int) (state.Page, error) {
	page, err := state.For(ctx).List(ctx, notePrefix+prefix, cursor, limit)
	for i := range page.Items {
		page.Items[i].Key = strings.TrimPrefix(page.Items[i].Key, notePrefix)
	}
	return page, err
}

func teamPost(ctx context.Context, _ *mcp.CallToolRequest, in postInput) (*mcp.CallToolResult, any, error) {
	if in.TeamID == "" {
		return nil, nil, emptyArgument("teamId")
	}
	if err := scopes.Check(ctx, "team:"+in.TeamID+":write"); err != nil {
		return nil, nil, err
	}
	_, err := state.Update(ctx, state.For(ctx), postPrefix+in.TeamID, func(posts []string, _ bool) ([]string, error) {
		return append(posts[max(0, len(posts)+1-maxPosts):], in.Text), nil
	})
	return text("posted to " + in.TeamID), nil, err
}

func noteResource(ctx context.Context, request *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
	key, err := url.PathUnescape(strings.TrimPrefix(request.Params.URI, "notes://"))
	if err != nil {
		return nil, badArguments("%v", err)
	}
	note := &mcp.ResourceContents{URI: request.Params.URI}
	err = state.For(ctx).Get(ctx, notePrefix+key, &note.Text)
	if errors.Is(err, state.ErrNotFound) {
		return nil, badArguments("note %q not found", key)
	}
	return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{note}}, err
}

func summarizeNotes(ctx context.Context, request *mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
	page, err := listNotes(ctx, request.Params.Arguments["prefix"], "", 0)
	lines := []string{"Summarize these notes:"}
	for _, item := range page.Items {
		lines = append(lines, fmt.Sprintf("%q: %s", item.Key, item.Value))
	}
	message := &mcp.PromptMessage{Role: "user", Content: &mcp.TextContent{Text: strings.Join(lines, "\n")}}
	return &mcp.GetPromptResult{Description: "A summary of notes", Messages: []*mcp.PromptMessage{message}}, err
}

// completeKey checks no scope itself, since the template's rule covers its completions.
func completeKey(ctx context.Context, request *mcp.CompleteRequest) (*mcp.CompleteResult, error) {
	result := new(mcp.CompleteResult)
	// Another template, or a prompt, may have a weaker rule.
	if request.Params.Ref.URI != noteTemplate {
		return result, nil
	}
	page, err := listNotes(ctx, request.Params.Argument.Value, "", 20)
	result.Completion.HasMore = page.NextCursor != ""
	for _, item := range page.Items {
		result.Completion.Values = append(result.Completion.Values, item.Key)
	}
	return result, err
}

func text(content string) *mcp.CallToolResult {
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: content}}}
}

func emptyArgument(name string) error { return badArguments("argument %q is empty", name) }

// badArguments makes the answer a JSON-RPC "invalid params" error.
func badArguments(format string, values ...any) error {
	return &auth.Error{Reason: auth.ReasonInvalidArguments, Message: fmt.Sprintf(format, values...)}
}
