package mcpgo_test

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestHandlersAreGuardedWithoutTheGate(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.srv.AddTool(mcp.NewTool("plain"), f.tool)
	f.srv.AddResource(mcp.NewResource("doc://one", "one"), f.resource)
	f.srv.AddPrompt(mcp.NewPrompt("plain"), f.prompt)
	bare := httptest.NewServer(server.NewStreamableHTTPServer(f.srv))
	defer bare.Close()
	c := f.withToken("")
	c.URL = bare.URL
	c.Tool("plain", nil).Refused(200, -32001, auth.ReasonMissingToken)
	c.Call(mcp.MethodResourcesRead, object{"uri": "doc://one"}).Refused(200, -32001, auth.ReasonMissingToken)
	c.Call(mcp.MethodPromptsGet, object{"name": "plain"}).Refused(200, -32001, auth.ReasonMissingToken)

	f.Guard.Require("plain", scopes.All("read"))
	for _, name := range []string{"read", "plain"} {
		_, err := f.srv.GetTool(name).Handler(guardtest.Context(t, guardtest.Caller{}), mcp.CallToolRequest{})
		mcptest.Equal(t, errors.Is(err, auth.ErrForbidden), true)
	}
	f.ran(0)
}

func TestAToolCannotLendItsAdmission(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.handle("dispatch", func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		_, err := f.srv.GetTool("read").Handler(ctx, request)
		return "", err
	})
	f.user("ann").Tool("dispatch", nil).HasStatus(403).Challenge(`scope="read"`)
	f.ran(0)
}

func TestPanicsStayInTheLog(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.srv.AddTool(mcp.NewTool("boom"), func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			caller, _ := auth.FromContext(ctx)
			panic("private detail " + caller.Token.Reveal())
		})
		f.srv.AddPrompt(mcp.NewPrompt("boom"), func(context.Context, mcp.GetPromptRequest) (*mcp.GetPromptResult, error) { panic("private detail") })
		ann := f.user("ann", "read")
		for _, answer := range []mcptest.Answer{
			ann.Tool("boom", nil),
			ann.Call(mcp.MethodPromptsGet, object{"name": "boom"}),
			ann.Call(mcp.MethodCompletionComplete, object{"ref": object{"type": "ref/prompt", "name": "boom"}, "argument": object{"name": "panic"}}),
		} {
			mcptest.Lacks(t, string(answer.Refused(200, -32603, "internal_error").Body), "private")
		}
		mcptest.Contains(t, f.log.String(), "private detail", "wrapper_test.go")
		mcptest.Lacks(t, f.log.String(), ann.Token)
		ann.Tool("read", nil).OK()
	}, server.WithRecovery())
}

func TestTheUsersHooksSurvive(t *testing.T) {
	var calls atomic.Int32
	hooks := new(server.Hooks)
	hooks.AddBeforeCallTool(func(context.Context, any, *mcp.CallToolRequest) { calls.Add(1) })
	f := start(t, false, mcpguard.Config{}, server.WithHooks(hooks))
	f.user("ann", "read").Tool("read", nil).OK()
	mcptest.Equal(t, calls.Load(), 1)
}

func TestStoreFailureInAHandlerIsAPlainError(t *testing.T) {
	store := newFlakyStore(t)
	f := start(t, false, mcpguard.Config{Store: store})
	f.addStateTools()
	store.down.Store(true)
	mcptest.Lacks(t, string(f.user("ann").Tool("get", nil).Refused(200, -32603, auth.ReasonUnavailable).Body), "db.internal")
	mcptest.Contains(t, f.log.String(), "db.internal")
}

func TestBadRegistrationsFailAtStartUp(t *testing.T) {
	for says, register := range map[string]func(f *fixture){
		"is not a scope": func(f *fixture) { f.addTool("t", scopes.All("two words")) },
		"names no scope": func(f *fixture) { f.addTool("t", scopes.Any()) },
		"has no Handler": func(f *fixture) { f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("t")}) },
		"has no name":    func(f *fixture) { f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Handler: f.resource}) },
		`tool "raed", but the server has only ["read"]`: func(f *fixture) {
			f.Guard.Require("raed", scopes.All("a"))
			f.Guard.Handler()
		},
	} {
		t.Run(says, func(t *testing.T) {
			f := start(t, false, mcpguard.Config{})
			defer func() { mcptest.Contains(t, fmt.Sprint(recover()), says) }()
			register(f)
		})
	}
}
