package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
)

// Notes and posts share the tenant's state, each under a prefix, so that the
// scopes for one do not reach the other.
const (
	notePrefix = "note/"
	postPrefix = "post/"
	maxPosts   = 100
)

func whoami(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	caller, ok := auth.FromContext(ctx)
	if !ok {
		return nil, auth.ErrUnauthorized
	}
	return mcp.NewToolResultJSON(struct {
		ClientID string   `json:"clientId"`
		Subject  string   `json:"sub"`
		TenantID string   `json:"tenantId,omitempty"`
		Scopes   []string `json:"scopes"`
	}{caller.ClientID, caller.Subject, caller.TenantID, append([]string{}, caller.Scopes...)})
}

func echo(_ context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	message, err := request.RequireString("message")
	if err != nil {
		return nil, badArguments(err)
	}
	return mcp.NewToolResultText(message), nil
}

func notePut(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	key, keyErr := requireName(request, "key")
	text, textErr := request.RequireString("text")
	if err := errors.Join(keyErr, textErr); err != nil {
		return nil, badArguments(err)
	}
	if err := state.For(ctx).Set(ctx, notePrefix+key, text); err != nil {
		return nil, err
	}
	return mcp.NewToolResultText("saved"), nil
}

func noteDelete(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	key, err := requireName(request, "key")
	if err != nil {
		return nil, badArguments(err)
	}
	if err := state.For(ctx).Delete(ctx, notePrefix+key); err != nil {
		return nil, err
	}
	return mcp.NewToolResultText("deleted"), nil
}

func noteGet(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	key, err := requireName(request, "key")
	if err != nil {
		return nil, badArguments(err)
	}
	var text string
	switch err := state.For(ctx).Get(ctx, notePrefix+key, &text); {
	case errors.Is(err, state.ErrNotFound):
		return mcp.NewToolResultErrorf("note %q not found", key), nil
	case err != nil:
		return nil, err
	}
	return mcp.NewToolResultText(text), nil
}

func noteList(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	var arguments struct {
		Prefix, Cursor string
		Limit          int
	}
	if err := request.BindArguments(&arguments); err != nil {
		return nil, badArguments(errors.New("prefix and cursor must be strings, and limit a whole number"))
	}
	page, err := listNotes(ctx, arguments.Prefix, arguments.Cursor, arguments.Limit)
	if err != nil {
		return nil, err
	}
	return mcp.NewToolResultJSON(page)
}

func listNotes(ctx context.Context, prefix, cursor string, limit int) (state.Page, error) {
	page, err := state.For(ctx).List(ctx, notePrefix+prefix, cursor, limit)
	for i := range page.Items {
		page.Items[i].Key = strings.TrimPrefix(page.Items[i].Key, notePrefix)
	}
	return page, err
}

func teamPost(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	team, teamErr := requireName(request, "teamId")
	text, textErr := request.RequireString("text")
	if err := errors.Join(teamErr, textErr); err != nil {
		return nil, badArguments(err)
	}
	if err := scopes.Check(ctx, "team:"+team+":write"); err != nil {
		return nil, err
	}
	_, err := state.Update(ctx, state.For(ctx), postPrefix+team, func(posts []string, _ bool) ([]string, error) {
		return append(posts[max(0, len(posts)+1-maxPosts):], text), nil
	})
	if err != nil {
		return nil, err
	}
	return mcp.NewToolResultText("posted to " + team), nil
}

func noteResource(ctx context.Context, request mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
	key, err := url.PathUnescape(strings.TrimPrefix(request.Params.URI, "notes://"))
	if err != nil {
		return nil, badArguments(err)
	}
	var text string
	switch err := state.For(ctx).Get(ctx, notePrefix+key, &text); {
	case errors.Is(err, state.ErrNotFound):
		return nil, badArguments(fmt.Errorf("note %q not found", key))
	case err != nil:
		return nil, err
	}
	return []mcp.ResourceContents{mcp.TextResourceContents{URI: request.Params.URI, MIMEType: "text/plain", Text: text}}, nil
}

func summarizeNotes(ctx context.Context, request mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
	page, err := listNotes(ctx, request.Params.Arguments["prefix"], "", 0)
	if err != nil {
		return nil, err
	}
	lines := []string{"Summarize these notes:"}
	for _, item := range page.Items {
		lines = append(lines, fmt.Sprintf("%q: %s", item.Key, item.Value))
	}
	message := mcp.NewPromptMessage(mcp.RoleUser, mcp.NewTextContent(strings.Join(lines, "\n")))
	return mcp.NewGetPromptResult("A summary of notes", []mcp.PromptMessage{message}), nil
}

// keyCompleter checks no scope itself, since the template's rule covers its completions.
type keyCompleter struct{}

func (keyCompleter) CompleteResourceArgument(ctx context.Context, uri string, argument mcp.CompleteArgument, _ mcp.CompleteContext) (*mcp.Completion, error) {
	// Another template may have a weaker rule.
	if uri != "notes://{key}" {
		return &mcp.Completion{}, nil
	}
	page, err := listNotes(ctx, argument.Value, "", 20)
	completion := &mcp.Completion{HasMore: page.NextCursor != ""}
	for _, item := range page.Items {
		completion.Values = append(completion.Values, item.Key)
	}
	return completion, err
}

func requireName(request mcp.CallToolRequest, argument string) (string, error) {
	name, err := request.RequireString(argument)
	if err == nil && name == "" {
		return "", fmt.Errorf("argument %q is empty", argument)
	}
	return name, err
}

// badArguments makes the answer a JSON-RPC "invalid params" error.
func badArguments(err error) error {
	return &auth.Error{Reason: auth.ReasonInvalidArguments, Message: err.Error()}
}
