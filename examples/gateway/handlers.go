package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/backend"
)

const maxAnswerBytes = 1 << 20

func workspaceGet(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	answer, err := get(ctx, "/workspace")
	if err != nil {
		return nil, err
	}
	return mcp.NewToolResultText(string(answer)), nil
}

func identity(ctx context.Context, _ mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
	answer, err := get(ctx, "/me")
	if err != nil {
		return nil, err
	}
	return []mcp.ResourceContents{mcp.TextResourceContents{URI: identityURI, MIMEType: "application/json", Text: string(answer)}}, nil
}

// get calls the backend. It works for every credential source, because the client adds the credential.
func get(ctx context.Context, path string) (json.RawMessage, error) {
	api := backend.For(ctx)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, api.URL(path), nil)
	if err != nil {
		return nil, err
	}
	response, err := api.Client(ctx).Do(request)
	if refusal, ok := errors.AsType[*auth.Error](err); ok {
		return nil, refusal
	}
	if err != nil {
		return nil, unavailable(err)
	}
	defer response.Body.Close()

	switch response.StatusCode {
	case http.StatusOK:
	case http.StatusUnauthorized:
		return nil, &auth.Error{Reason: auth.ReasonInvalidToken, Message: "the backend refused the credential"}
	case http.StatusForbidden:
		return nil, &auth.Error{Reason: auth.ReasonEndpointForbidden, Message: "the backend gives this caller no access"}
	default:
		return nil, unavailable(fmt.Errorf("GET %s: status %d", path, response.StatusCode))
	}
	var answer json.RawMessage
	if err := json.NewDecoder(io.LimitReader(response.Body, maxAnswerBytes)).Decode(&answer); err != nil {
		return nil, unavailable(fmt.Errorf("GET %s: %w", path, err))
	}
	return answer, nil
}

// unavailable hides the cause from the client, because it may name internal hosts. The cause is only logged.
func unavailable(cause error) error {
	return &auth.Error{Reason: auth.ReasonUnavailable, Message: "the backend gave no usable answer; try again", Cause: cause}
}
