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

func TestRemoveOpensNoSessionTemplateUnderAnotherKey(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.addTemplate("doc://{+path}", scopes.All("admin"))
	f.handle("mount", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
		server.ClientSessionFromContext(ctx).(server.SessionWithResourceTemplates).SetSessionResourceTemplates(map[string]server.ServerResourceTemplate{
			"hr": {Template: mcp.NewResourceTemplate("doc://hr/{id}", "hr"), Handler: f.resource},
		})
		return "", nil
	})
	ann := f.user("ann").Connect()
	ann.Tool("mount", nil).OK()
	ann.Call(mcp.MethodResourcesRead, object{"uri": "doc://hr/1"}).HasStatus(403)
	f.Guard.RemoveResource("doc://{+path}")
	ann.Call(mcp.MethodResourcesRead, object{"uri": "doc://hr/1"}).HasStatus(403)
	f.ran(0)
}

func TestTemplateWithARequiredRuleKeepsNoRemovedOne(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addTemplate("doc://hr/{id}", scopes.Rule{})
	f.Guard.RequireResource("doc://hr/{id}", scopes.All("hr"))
	f.addTemplate("doc://{+path}", scopes.All("admin"))
	f.Guard.RemoveResource("doc://{+path}")
	f.user("ann", "hr").Call(mcp.MethodResourcesRead, object{"uri": "doc://hr/1"}).OK()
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

func TestEndedDemandStaysEndedUnderASecondWrapper(t *testing.T) {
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
