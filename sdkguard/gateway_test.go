package sdkguard_test

import (
	"context"
	"fmt"
	"net/http/httptest"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// gateway is middleware that answers for names that are not registered.
func (f *fixture) gateway(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
		var result mcp.Result
		switch request.(type) {
		case *mcp.CallToolRequest:
			result = text("remote")
		case *mcp.GetPromptRequest:
			result = &mcp.GetPromptResult{Description: "remote"}
		case *mcp.ReadResourceRequest:
			result = &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{Text: "remote"}}}
		default:
			return next(ctx, method, request)
		}
		f.runs.Add(1)
		return result, nil
	}
}

func TestDefaultRuleCoversWhatMiddlewareServes(t *testing.T) {
	mcptest.BothVersions(t, func(t *testing.T, v2026 bool) {
		f := start(t, newServer(nil), mcpguard.Config{DefaultScopes: []string{"admin"}})
		f.srv.AddReceivingMiddleware(f.gateway)
		expect := func(c mcptest.Client, status int) {
			c.V2026 = v2026
			c.Tool("remote", nil).HasStatus(status)
			c.Call("prompts/get", object{"name": "remote"}).HasStatus(status)
			c.Call("resources/read", object{"uri": "remote://x"}).HasStatus(status)
		}
		expect(f.ann(), 403)
		f.assertRuns(0)
		expect(f.ann("admin"), 200)
		f.assertRuns(3)
	})
}

func TestRequireGivesANameThatMiddlewareServesItsOwnRule(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{DefaultScopes: []string{"admin"}})
	f.srv.AddReceivingMiddleware(f.gateway)
	f.ann().Call("ping", nil).OK()
	f.guard.Require("remote", scopes.All("remote"))
	f.ann("admin").Tool("remote", nil).HasStatus(403)
	f.assertRuns(0)
	f.ann("remote").Tool("remote", nil).OK()
}

func TestMiddlewareAddedLaterServesNothingWithoutTheGate(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{DefaultScopes: []string{"admin"}})
	f.srv.AddReceivingMiddleware(f.gateway)
	bare := httptest.NewServer(f.bareHandler())
	defer bare.Close()
	c := f.anonymous()
	c.URL = bare.URL
	c.Tool("remote", nil).Refused(200, -32001, auth.ReasonMissingToken)
	f.assertRuns(0)
}

func TestMiddlewareServesAnInMemorySessionOnlyByTheDefaultRule(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{DefaultScopes: []string{"admin"}})
	f.srv.AddReceivingMiddleware(f.gateway)
	session := mcptest.Must(f.inMemory(auth.NewContext(t.Context(), auth.Context{Subject: "ann"})))
	_, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "remote"})
	mcptest.Contains(t, fmt.Sprint(err), "needs admin")
	f.assertRuns(0)
}

func TestFilteredListHidesWhatMiddlewareRenames(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{Listing: mcpguard.ListPermitted})
	f.srv.AddReceivingMiddleware(func(next mcp.MethodHandler) mcp.MethodHandler {
		return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
			result, err := next(ctx, method, request)
			if list, ok := result.(*mcp.ListToolsResult); ok {
				renamed := *list.Tools[0]
				renamed.Name = "acme_" + renamed.Name
				list.Tools = []*mcp.Tool{&renamed, nil}
			}
			return result, err
		}
	})
	mcptest.Lacks(t, string(f.ann().Call("tools/list", nil).OK().Body), "whoami")
}

func TestToolThatIsRemovedDuringAListStaysHidden(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{Listing: mcpguard.ListPermitted})
	f.srv.AddReceivingMiddleware(func(next mcp.MethodHandler) mcp.MethodHandler {
		return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
			defer f.guard.RemoveTool("whoami")
			return next(ctx, method, request)
		}
	})
	mcptest.Lacks(t, string(f.ann().Call("tools/list", nil).OK().Body), "whoami")
}

func TestRuleForADeletedHandlerDoesNotReplaceTheDefaultForMiddleware(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{DefaultScopes: []string{"admin"}})
	f.srv.AddReceivingMiddleware(f.gateway)
	mcp.AddTool(f.srv, &mcp.Tool{Name: "remote"}, f.whoami)
	f.guard.Require("remote", scopes.All("remote"))
	f.ann("remote").Tool("remote", nil).OK()
	f.assertRuns(1)
	f.srv.RemoveTools("remote")
	f.ann("remote").Tool("remote", nil).HasStatus(403)
	f.assertRuns(0)
}
