package sdkguard_test

import (
	"context"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// startListing starts a server with filtered lists, whose middleware answers every request with what page returns.
func startListing(t *testing.T, page func(cursor string) (mcp.Result, error)) *fixture {
	f := start(t, newServer(nil), mcpguard.Config{Listing: mcpguard.ListPermitted})
	f.srv.AddReceivingMiddleware(func(mcp.MethodHandler) mcp.MethodHandler {
		return func(_ context.Context, _ string, request mcp.Request) (mcp.Result, error) {
			f.runs.Add(1)
			return page(request.(*mcp.ListToolsRequest).Params.Cursor)
		}
	})
	return f
}

func TestFilteredListRefusesAForeignCursor(t *testing.T) {
	f := startListing(t, func(string) (mcp.Result, error) { return new(mcp.ListToolsResult), nil })
	for _, cursor := range []string{"YQ", "f1.!"} {
		f.ann().Call("tools/list", object{"cursor": cursor}).Refused(200, -32602, auth.ReasonInvalidArguments)
	}
	f.assertRuns(0)
	f.ann().Send("POST", `{"jsonrpc":"2.0","id":1,"method":"tools/list"}`).OK()
}

func TestListThatCannotBeReadToItsEndIsRefused(t *testing.T) {
	for _, page := range []mcp.Result{nil, &mcp.ListToolsResult{NextCursor: "more"}} {
		f := startListing(t, func(string) (mcp.Result, error) { return page, nil })
		mcptest.Contains(t, string(f.ann().Call("tools/list", nil).Body), "cannot be read to its end")
	}
}

func TestFilteredListPassesOnARefusal(t *testing.T) {
	f := startListing(t, func(string) (mcp.Result, error) {
		return nil, &auth.Error{Reason: auth.ReasonEndpointForbidden, Message: "not here"}
	})
	f.ann().Call("tools/list", nil).Refused(200, 403, auth.ReasonEndpointForbidden)
}

func TestFilteredPagesAreInOrderWhateverMiddlewareReturns(t *testing.T) {
	f := startListing(t, func(cursor string) (mcp.Result, error) {
		if cursor == "" {
			return &mcp.ListToolsResult{Tools: []*mcp.Tool{{Name: "whoami"}}, NextCursor: "more"}, nil
		}
		return &mcp.ListToolsResult{Tools: []*mcp.Tool{{Name: "about"}}}, nil
	})
	mcp.AddTool(f.srv, &mcp.Tool{Name: "about"}, f.whoami)
	var first mcp.ListToolsResult
	f.ann("read").Call("tools/list", nil).Decode(&first)
	mcptest.Equal(t, first.Tools[0].Name, "about")
	mcptest.Contains(t, string(f.ann("read").Call("tools/list", object{"cursor": first.NextCursor}).Result), "whoami")
}
