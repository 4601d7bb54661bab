package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"time"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
)

const rowPrefix = "row/"

func register(guard *mcpguard.Guard) {
	guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool("list_rows", mcp.WithDescription("List the tenant's rows, a page at a time"), mcp.WithReadOnlyHintAnnotation(true),
			mcp.WithString("cursor", mcp.Description("The last page's nextCursor"))),
		Scopes:  scopes.All("mcp"),
		Handler: listRows,
	})
	guard.AddTool(mcpguard.Tool{
		Tool:    mcp.NewTool("insert_row", mcp.WithDescription("Add a row"), mcp.WithObject("row", mcp.Required())),
		Scopes:  scopes.Func(writeRule),
		Handler: insertRow,
	})
}

func listRows(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	page, err := state.For(ctx).List(ctx, rowPrefix, request.GetString("cursor", ""), 0)
	if err != nil {
		return nil, err
	}
	rows := make([]json.RawMessage, len(page.Items))
	for i, item := range page.Items {
		rows[i] = item.Value
	}
	return mcp.NewToolResultJSON(struct {
		Rows       []json.RawMessage `json:"rows"`
		NextCursor string            `json:"nextCursor,omitempty"`
	}{rows, page.NextCursor})
}

func insertRow(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	var arguments struct{ Row map[string]json.RawMessage }
	if request.BindArguments(&arguments) != nil || arguments.Row == nil {
		return nil, &auth.Error{Reason: auth.ReasonInvalidArguments, Message: "row must be an object"}
	}
	// Keys sort by time, so rows are listed in the order that they came.
	key := fmt.Sprintf("%s%019d-%s", rowPrefix, time.Now().UnixNano(), rand.Text()[:8])
	if err := state.For(ctx).Set(ctx, key, arguments.Row); err != nil {
		return nil, err
	}
	return mcp.NewToolResultText("inserted"), nil
}
