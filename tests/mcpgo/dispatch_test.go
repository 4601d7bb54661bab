package mcpgo_test

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestToolThatAnotherToolCallsIsChecked(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.handle("dispatch", func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		_, err := f.srv.GetTool("read").Handler(ctx, request)
		return "", err
	})
	f.user("ann").Tool("dispatch", nil).HasStatus(403).Challenge(`scope="read"`)
	f.ran(0)
}

func TestDispatchedCallIsDecidedOnItsOwnArguments(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.Guard.AddTool(mcpguard.Tool{
			Tool:   teamTool(),
			Scopes: ownTeam,
			Handler: func(_ context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
				f.runs.Add(1)
				return mcp.NewToolResultText(string(request.GetRawArguments().(json.RawMessage))), nil
			},
		})
		f.addDispatcher(scopes.Rule{})
		ann := f.user("ann", "team:mine:write")
		ann.Tool("dispatch", object{"tool": "post", "team": "mine", "args": object{"team": "other"}}).HasStatus(403)
		ann.Tool("dispatch", object{"tool": "post", "team": "mine"}).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		f.ran(0)
		text := ann.Tool("dispatch", object{"tool": "post", "team": "other", "args": object{"team": "mine"}}).Text()
		mcptest.Equal(t, text, `{"team":"mine"}`)
	})
}

func TestDispatcherCannotReachAToolWithoutARule(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addDispatcher(scopes.Public())
	f.user("ann").Call(mcp.MethodToolsList, nil).OK()
	f.srv.AddTool(mcp.NewTool("late"), f.tool)
	f.withToken("").Tool("dispatch", object{"tool": "late"}).HasStatus(401)
	f.Guard.DenyTools("late")
	f.user("ann").Tool("dispatch", object{"tool": "late"}).Refused(200, 403, auth.ReasonToolBlocked)
	f.ran(0)

	// Outside any request, as in a unit test, it is still just a function.
	f.Guard.UndenyTools("late")
	mcptest.Must(f.srv.GetTool("late").Handler(t.Context(), mcp.CallToolRequest{}))
	f.ran(1)
}

func TestRecursiveCallIsCheckedAgain(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	var revoked atomic.Bool
	rule := scopes.Func(func(context.Context, scopes.Arguments) (scopes.Rule, error) {
		if revoked.Load() {
			return scopes.All("admin"), nil
		}
		return scopes.Public(), nil
	})
	f.Guard.AddTool(mcpguard.Tool{
		Tool:   mcp.NewTool("again"),
		Scopes: rule,
		Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			if revoked.Swap(true) {
				return f.tool(ctx, request)
			}
			return f.srv.GetTool("again").Handler(ctx, request)
		},
	})
	f.user("ann").Tool("again", nil).HasStatus(403)
	f.ran(0)
}

func TestHandlerAddedDuringACallIsCheckedWhenLookedUp(t *testing.T) {
	f := start(t, false, mcpguard.Config{DefaultScopes: []string{"admin"}})
	f.srv.GetHooks().AddBeforeCallTool(func(ctx context.Context, _ any, _ *mcp.CallToolRequest) {
		_ = f.srv.AddSessionResource(server.ClientSessionFromContext(ctx).SessionID(), mcp.NewResource("own://a", "a"), f.resource)
	})
	f.Guard.AddTool(mcpguard.Tool{
		Tool:   mcp.NewTool("load"),
		Scopes: scopes.All("read"),
		Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			if request.GetBool("resource", false) {
				_, err := server.ClientSessionFromContext(ctx).(server.SessionWithResources).GetSessionResources()["own://a"].Handler(
					ctx,
					mcp.ReadResourceRequest{},
				)
				return nil, err
			}
			f.srv.AddTool(mcp.NewTool("loaded"), f.tool)
			return f.srv.GetTool("loaded").Handler(ctx, request)
		},
	})
	ann := f.user("ann", "read").Connect()
	ann.Tool("load", nil).HasStatus(403)
	ann.Tool("load", object{"resource": true}).HasStatus(403)
	f.ran(0)
}

func TestWrapperMayChangeTheCaseOfAnArgument(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addTool("inner", scopes.Rule{}, mcp.WithString("userId"))
	f.Guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool("adapter"),
		Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			request.Params.Arguments = object{"userId": request.GetString("userID", "")}
			return f.srv.GetTool("inner").Handler(ctx, request)
		},
	})
	f.user("ann").Tool("adapter", object{"userID": "1"}).OK()
}

func TestRuleOfAReplacementAppliesToNoOtherHandler(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addDispatcher(scopes.Rule{})
	f.addDispatcher(scopes.Rule{})
	f.user("ann").Tool("dispatch", object{"tool": "read"}).HasStatus(403)

	f.Guard.AddPrompt(mcpguard.Prompt{Prompt: mcp.NewPrompt("dispatch"), Scopes: scopes.All("admin"), Handler: f.prompt})
	f.handle("dispatch", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
		_, err := f.srv.ListPrompts()["dispatch"].Handler(ctx, mcp.GetPromptRequest{})
		return "", err
	})
	f.user("ann").Tool("dispatch", nil).HasStatus(403)
	f.ran(0)
}

func TestCallOutsideARequestObeysTheDenyListAndAFaultyDefault(t *testing.T) {
	blocked := start(t, true, mcpguard.Config{})
	blocked.Guard.DenyTools("plain")
	faulty := start(t, true, mcpguard.Config{DefaultRule: func(mcpguard.Descriptor) scopes.Rule { return scopes.Rule{} }})
	for _, f := range []*fixture{blocked, faulty} {
		f.user("ann").Call(mcp.MethodToolsList, nil).OK() // Handler would refuse to start with the faulty default.
		f.srv.AddTool(mcp.NewTool("plain"), f.tool)
		f.user("ann").Call(mcp.MethodToolsList, nil).OK() // The guard binds the tool at this request.
		_, err := f.srv.GetTool("plain").Handler(t.Context(), mcp.CallToolRequest{})
		mcptest.Equal(t, err != nil, true)
		f.ran(0)
	}
}

func TestToolThatMiddlewareCallsGetsItsOwnDecision(t *testing.T) {
	f := start(t, true, mcpguard.Config{DefaultScopes: []string{"read"}, LogLevel: slog.LevelDebug})
	f.srv.AddTool(mcp.NewTool("asked"), f.tool)
	f.srv.AddTool(mcp.NewTool("substitute"), f.tool)
	f.srv.Use(func(server.ToolHandlerFunc) server.ToolHandlerFunc { return f.srv.GetTool("substitute").Handler })
	f.user("ann", "read").Tool("asked", nil).OK()
	// The two have the same rule, so only the audit log tells their decisions apart.
	mcptest.Contains(t, f.log.String(), "name=substitute")
}

func TestHandledDenialOfANestedCallIsNotADenial(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.handle("probe", func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		nested := f.srv.HandleMessage(ctx, []byte(`{"jsonrpc":"2.0","id":2,"method":"tools/call","params":{"name":"read"}}`))
		if _, refused := nested.(mcp.JSONRPCError); !refused {
			return "allowed", nil
		}
		if request.GetBool("fail", false) {
			return "", errors.New("something else")
		}
		return "basic", nil
	})
	mcptest.Equal(t, f.user("ann").Tool("probe", nil).Text(), "basic")
	mcptest.Equal(t, f.user("ann").Tool("probe", object{"fail": true}).HasStatus(200).Error.Code, -32603)
	f.ran(0)
}

func TestResourceHandlerThatIsLookedUpMeetsTheRuleOfATemplate(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann").Connect()
	f.srv.AddResource(mcp.NewResource("doc://one", "one"), f.resource)
	f.Guard.RequireResource("doc://{id}", scopes.All("admin"))
	// A plain resource's handler needs no URI in its request.
	f.handle("fetch", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
		_, err := f.srv.ListResources()["doc://one"].Handler(ctx, mcp.ReadResourceRequest{})
		return "", err
	})
	ann.Tool("fetch", nil).HasStatus(403)
	f.ran(0)
}
