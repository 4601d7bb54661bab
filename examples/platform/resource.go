package main

import (
	"context"
	"encoding/json"
	"net/url"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"
)

const uriPrefix = "app://"

func appResource(ctx context.Context, request mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
	name, err := url.PathUnescape(strings.TrimPrefix(request.Params.URI, uriPrefix))
	if err != nil {
		return nil, invalidf("%v", err)
	}
	found, err := findApp(ctx, name)
	if err != nil {
		return nil, err
	}
	if found.ID == "" {
		return nil, invalidf("app %q not found", name)
	}
	count := 0
	err = eachRecord(ctx, found, func(record) error {
		count++
		return nil
	})
	if err != nil {
		return nil, err
	}
	text, err := json.Marshal(struct {
		summary
		Records int `json:"records"`
	}{found.summary, count})
	return []mcp.ResourceContents{mcp.TextResourceContents{URI: request.Params.URI, MIMEType: "application/json", Text: string(text)}}, err
}

func (h hub) announce(ctx context.Context, name string) error {
	return h.guard.ResourceUpdated(ctx, uriPrefix+name)
}
