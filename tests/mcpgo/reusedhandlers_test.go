package mcpgo_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func decorate(inner server.ToolHandlerFunc) server.ToolHandlerFunc {
	return func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return inner(ctx, request)
	}
}

func TestHandlerKeepsItsRuleUnderAnyName(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.srv.AddTool(mcp.NewTool("old"), f.tool)
	f.Guard.Require("old", scopes.All("read"))
	for _, name := range []string{"read", "old"} {
		f.srv.AddTool(mcp.NewTool("alias"), f.srv.GetTool(name).Handler)
		f.Guard.RemoveTool(name)
		f.addTool(name, scopes.Public())
		f.user("ann").Tool("alias", nil).HasStatus(403)
		f.ran(0)
		f.user("ann", "read").Tool("alias", nil).OK()
		f.ran(1)
	}
}

func TestAddOverAnExistingHandlerReplacesItsRule(t *testing.T) {
	for name, decorate := range map[string]server.ToolHandlerMiddleware{
		"as it is":  func(next server.ToolHandlerFunc) server.ToolHandlerFunc { return next },
		"decorated": changing(func(*mcp.CallToolRequest) {}),
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t, true, mcpguard.Config{DefaultScopes: []string{"write"}})
			f.srv.AddTool(mcp.NewTool("library"), f.tool)
			f.user("ann").Tool("library", nil).HasStatus(403)
			existing := f.srv.GetTool("library")
			f.Guard.AddTool(mcpguard.Tool{Tool: existing.Tool, Scopes: scopes.Public(), Handler: decorate(existing.Handler)})
			f.withToken("").Tool("library", nil).OK()
			f.ran(1)
		})
	}
}

func TestRuleOfADecoratorAppliesOnlyToTheHandlerThatItWraps(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addTool("deploy", scopes.All("admin"))
	f.srv.AddTool(mcp.NewTool("deploy_v1"), f.srv.GetTool("deploy").Handler)
	f.Guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool("deploy"),
		Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			if request.GetBool("install", false) {
				f.addTool("deploy", scopes.All("admin"))
				return f.srv.GetTool("deploy").Handler(ctx, request)
			}
			return f.srv.GetTool("deploy_v1").Handler(ctx, request)
		},
	})
	f.user("ann").Tool("deploy", nil).HasStatus(403)
	f.user("ann").Tool("deploy", object{"install": true}).HasStatus(403)
	f.ran(0)
}

func TestNewToolDoesNotOpenTheRemovedOneOfItsName(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	removed := f.srv.GetTool("read").Handler
	f.Guard.RemoveTool("read")
	f.handle("read", func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		_, err := removed(ctx, request)
		return "", err
	})
	f.user("ann").Tool("read", nil).HasStatus(403)
	f.ran(0)
}

func TestHandlerThatIsPutBackTakesItsNewRule(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.srv.AddTool(mcp.NewTool("x"), f.tool)
	f.Guard.Require("x", scopes.All("old"))
	existing := f.srv.GetTool("x")
	f.Guard.RemoveTool("x")
	f.srv.AddTools(*existing)
	f.Guard.Require("x", scopes.All("new"))
	f.user("ann", "new").Tool("x", nil).OK()
}

func TestRemoveAfterADeleteOpensNoAlias(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.srv.AddTool(mcp.NewTool("old"), f.tool)
	f.Guard.Require("old", scopes.All("admin"))
	f.srv.AddTool(mcp.NewTool("new"), f.srv.GetTool("old").Handler)
	f.srv.DeleteTools("old")
	f.Guard.RemoveTool("old")
	f.user("ann").Tool("new", nil).HasStatus(403)
	f.ran(0)
}

func TestPendingRuleGoesToAHandlerThatIsPutBack(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.srv.AddTool(mcp.NewTool("x"), f.tool)
	f.Guard.Definitions()
	existing := f.srv.GetTool("x")
	f.Guard.RemoveTool("x")
	f.Guard.Require("x", scopes.Public())
	f.srv.AddTools(*existing)
	f.withToken("").Tool("x", nil).OK()
	f.srv.AddTool(mcp.NewTool("x"), f.tool)
	f.withToken("").Tool("x", nil).HasStatus(401)
	f.ran(1)
}

func TestWrapperOfARemovedHandlerIsGivenARule(t *testing.T) {
	setUp := func(t *testing.T, old scopes.Rule) (*fixture, mcpguard.Tool) {
		f := start(t, true, mcpguard.Config{AppKeys: true})
		f.addTool("x", old)
		inner := f.srv.GetTool("x").Handler
		f.Guard.RemoveTool("x")
		return f, mcpguard.Tool{Tool: mcp.NewTool("x"), Handler: decorate(inner)}
	}
	t.Run("Scopes", func(t *testing.T) {
		f, tool := setUp(t, scopes.All("old"))
		tool.Scopes = scopes.All("new")
		f.Guard.AddTool(tool)
		mcptest.Equal(t, f.user("ann", "new").Tool("x", nil).OK().Text(), "ran")
	})
	t.Run("Require", func(t *testing.T) {
		f, tool := setUp(t, scopes.All("old"))
		f.Guard.AddTool(tool)
		f.Guard.Require("x", scopes.All("new"))
		mcptest.Equal(t, f.user("ann", "new").Tool("x", nil).OK().Text(), "ran")
	})
	t.Run("Target", func(t *testing.T) {
		f, tool := setUp(t, scopes.All("old"))
		tool.Target = func(context.Context, auth.Context, scopes.Arguments) (scopes.Rights, error) {
			return scopes.Rights{Target: "a", CanManage: true}, nil
		}
		f.Guard.AddTool(tool)
		mcptest.Equal(t, f.user("ann").Tool("x", nil).OK().Text(), "ran")
	})
	t.Run("AppKeys", func(t *testing.T) {
		f, tool := setUp(t, scopes.Rule{})
		tool.AppKeys = true
		f.Guard.AddTool(tool)
		mcptest.Equal(t, f.withKey(appkey.Spec{Scopes: []string{"read"}}).Tool("x", nil).OK().Text(), "ran")
	})
}

func TestPutBackHandlerGetsNoOldRuleWhenWrapped(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.srv.AddTool(mcp.NewTool("x"), f.tool)
	f.Guard.Require("x", scopes.All("old"))
	existing := f.srv.GetTool("x")
	f.Guard.RemoveTool("x")
	f.srv.AddTools(*existing)
	f.Guard.Require("x", scopes.All("new"))
	f.user("ann", "new").Tool("x", nil).OK()
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("x"), Handler: decorate(f.srv.GetTool("x").Handler)})
	f.user("ann", "new").Tool("x", nil).OK()
}

func TestDeletedThenRemovedHandlerKeepsItsRule(t *testing.T) {
	for _, deleted := range []bool{false, true} {
		t.Run(fmt.Sprint("deleted=", deleted), func(t *testing.T) {
			f := start(t, true, mcpguard.Config{})
			f.addTool("x", scopes.All("admin"))
			inner := f.srv.GetTool("x").Handler
			if deleted {
				f.srv.DeleteTools("x")
			}
			f.Guard.RemoveTool("x")
			f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("x"), Handler: decorate(inner)})
			f.user("ann").Tool("x", nil).HasStatus(403)
			f.ran(0)
		})
	}
}

func TestExemptWrapperOpensNoRemovedHandler(t *testing.T) {
	f := start(t, true, mcpguard.Config{DefaultScopes: []string{"read"}})
	f.addTool("x", scopes.All("admin"))
	inner := f.srv.GetTool("x").Handler
	f.Guard.RemoveTool("x")
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("x"), Handler: decorate(inner)})
	f.user("ann", "read").Tool("x", nil).HasStatus(403)
	f.Guard.Require("x", scopes.Rule{})
	f.user("ann").Tool("x", nil).HasStatus(403)
	f.ran(0)
}

func TestRemovedRuleDoesNotReturnUnderASecondWrapper(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addTool("x", scopes.All("old"))
	inner := f.srv.GetTool("x").Handler
	f.Guard.RemoveTool("x")
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("x"), Handler: decorate(inner)})
	f.Guard.Require("x", scopes.All("new"))
	f.user("ann", "new").Tool("x", nil).OK()
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("x"), Handler: decorate(f.srv.GetTool("x").Handler)})
	f.user("ann").Tool("x", nil).HasStatus(403)
	f.user("ann", "new").Tool("x", nil).OK()
}
