package mcpgo_test

import (
	"context"
	"encoding/json"
	"strings"
	"sync"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestReplacedHandlerInheritsNoGrant(t *testing.T) {
	for name, open := range map[string]func(f *fixture){
		"AddTool": func(f *fixture) { f.addTool("status", scopes.Public()) },
		"Require": func(f *fixture) {
			f.srv.AddTool(mcp.NewTool("status"), f.tool)
			f.Guard.Require("status", scopes.Public())
		},
		"Require first": func(f *fixture) {
			f.Guard.Require("status", scopes.Public())
			f.srv.AddTool(mcp.NewTool("status"), f.tool)
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t, false, mcpguard.Config{})
			open(f)
			anonymous := f.withToken("")
			anonymous.Tool("status", nil).OK()
			f.ran(1)
			f.srv.DeleteTools("status")
			anonymous.Initialize().HasStatus(401)

			f.addTool("other", scopes.Public())
			f.srv.AddTool(mcp.NewTool("status"), f.tool)
			anonymous.Tool("status", nil).HasStatus(401)
			mcptest.Equal(t, listed(anonymous, mcp.MethodToolsList), "other")
			f.Guard.RequireOthers(scopes.All("admin"))
			f.user("ann").Tool("status", nil).HasStatus(403)
			f.ran(0)
			f.user("ann", "admin").Tool("status", nil).OK()
		})
	}
}

func TestReplacedHandlerKeepsTheDemandsAndLosesAppKeys(t *testing.T) {
	f := start(t, true, mcpguard.Config{AppKeys: true})
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("wipe"), Scopes: scopes.All("admin"), AppKeys: true, Handler: f.tool})
	f.srv.AddTool(mcp.NewTool("wipe"), f.tool)
	f.user("ann").Tool("wipe", nil).HasStatus(403)
	f.withKey(appkey.Spec{Scopes: []string{"admin"}}).Tool("wipe", nil).Refused(200, 403, auth.ReasonOAuthOnly)
	f.ran(0)
	mcptest.Equal(t, strings.Count(f.log.String(), "replaced through the SDK"), 1)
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

func TestSecondFunctionRuleAddsToTheFirst(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.srv.AddTool(mcp.NewTool("wipe"), f.tool)
	needs := func(scope string) scopes.Rule {
		return scopes.Func(func(context.Context, scopes.Arguments) (scopes.Rule, error) { return scopes.All(scope), nil })
	}
	admin := needs("admin")
	for range 100 {
		f.Guard.Require("wipe", admin)
	}
	f.Guard.Require("wipe", needs("read"))
	f.user("ann", "read").Tool("wipe", nil).HasStatus(403)
	f.user("ann", "admin").Tool("wipe", nil).HasStatus(403)
	f.ran(0)
	f.user("ann", "admin", "read").Tool("wipe", nil).OK()

	for range 62 {
		f.Guard.Require("wipe", needs("read"))
	}
	mcptest.Contains(t, panicOf(func() { f.Guard.Require("wipe", needs("read")) }), "64 rules already")
}

func TestRuleMustReadADeclaredArgument(t *testing.T) {
	const says = `reads the argument "teamId", but it has only ["team_id"]`
	slip, tool := scopes.All("team:{teamId}:write"), mcp.NewTool("post", mcp.WithString("team_id"))
	for name, register := range map[string]func(f *fixture){
		"AddTool": func(f *fixture) { f.Guard.AddTool(mcpguard.Tool{Tool: tool, Scopes: slip, Handler: f.tool}) },
		"ByArgument": func(f *fixture) {
			f.Guard.AddTool(mcpguard.Tool{Tool: tool, Scopes: scopes.ByArgument("teamId", map[string]scopes.Rule{"a": {}}), Handler: f.tool})
		},
		"AddPrompt": func(f *fixture) {
			f.Guard.AddPrompt(mcpguard.Prompt{Prompt: mcp.NewPrompt("p", mcp.WithArgument("team_id")), Scopes: slip, Handler: f.prompt})
		},
		"AddResourceTemplate": func(f *fixture) {
			f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate("a://{team_id}", "a"), Scopes: slip, Handler: f.resource})
		},
		"Require": func(f *fixture) {
			f.srv.AddTool(tool, f.tool)
			f.Guard.Require("post", slip)
		},
		"Require first": func(f *fixture) {
			f.Guard.Require("post", slip)
			f.srv.AddTool(tool, f.tool)
			f.Guard.Handler()
		},
	} {
		t.Run(name, func(t *testing.T) {
			mcptest.Contains(t, panicOf(func() { register(start(t, true, mcpguard.Config{})) }), says)
		})
	}

	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann", "team:mine:write").Connect()
	f.Guard.Require("post", slip)
	mcptest.Equal(t, f.srv.AddSessionTool(ann.Session, tool, f.tool), nil)
	ann.Tool("post", object{"teamId": "mine", "team_id": "other"}).Refused(200, 403, auth.ReasonEndpointForbidden)
	f.ran(0)
	mcptest.Contains(t, f.log.String(), "but it has only")
}

func TestUnreadableSchemaIsReported(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.srv.AddTool(mcp.NewToolWithRawSchema("far", "", json.RawMessage(`{"$ref":"https://schemas.test/far.json"}`)), f.tool)
	f.Guard.Handler()
	mcptest.Contains(t, f.log.String(), "schema cannot be read", "tool=far")
}

func TestHandlersMayChangeWhileCallsRun(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addTool("keeps anonymous callers in", scopes.Public())
	var private server.ToolHandlerFunc = func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if _, known := auth.FromContext(ctx); !known {
			f.runs.Add(1)
		}
		return mcp.NewToolResultText(""), nil
	}
	public := func(context.Context, mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return mcp.NewToolResultText(""), nil
	}
	f.srv.AddTool(mcp.NewTool("flip"), private)
	anonymous, ann := f.withToken(""), f.user("ann")
	ann.Tool("flip", nil).OK()
	ctx, stop := context.WithCancel(t.Context())
	var flipper sync.WaitGroup
	defer flipper.Wait()
	defer stop()
	flipper.Go(func() {
		for ctx.Err() == nil {
			f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("flip"), Scopes: scopes.Public(), Handler: public})
			f.srv.AddTool(mcp.NewTool("flip"), private)
		}
	})
	for range 100 {
		anonymous.Tool("flip", nil)
		ann.Tool("flip", nil).OK()
	}
	f.ran(0)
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

func TestRequireSparesOnlyItsOwnHandlerTheDefault(t *testing.T) {
	f := start(t, true, mcpguard.Config{DefaultScopes: []string{"write"}})
	f.Guard.Require("x", scopes.Public())
	f.addTool("x", scopes.Public())
	f.srv.AddTool(mcp.NewTool("x"), f.tool)
	f.srv.AddTool(mcp.NewTool("y"), f.tool)
	f.Guard.Require("y", scopes.Rule{})
	f.srv.AddTool(mcp.NewTool("y"), f.tool)
	f.user("ann").Tool("x", nil).HasStatus(403)
	f.user("ann").Tool("y", nil).HasStatus(403)
	f.ran(0)
	f.Guard.Require("y", scopes.Rule{})
	f.user("ann").Tool("y", nil).OK()
}

func TestAppKeyNeedsTheConsentOfTheTemplateThatServes(t *testing.T) {
	f := start(t, true, mcpguard.Config{AppKeys: true})
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("doc://hr/{id}", "before"), f.resource)
	f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate("doc://{area}/{id}", "keys"), AppKeys: true, Handler: f.resource})
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("doc://{+path}", "after"), f.resource)
	key := f.withKey(appkey.Spec{})
	key.Call(mcp.MethodResourcesRead, object{"uri": "doc://hr/1"}).Refused(200, 403, auth.ReasonOAuthOnly)
	key.Call(mcp.MethodCompletionComplete, completion(object{"type": "ref/resource", "uri": "doc://hr/1"})).Refused(200, 403, auth.ReasonOAuthOnly)
	key.Call(mcp.MethodSubscriptionsListen, object{"notifications": object{"resourceSubscriptions": []string{"doc://hr/1"}}}).Refused(200, 403, auth.ReasonOAuthOnly)
	f.ran(0)
	key.Call(mcp.MethodResourcesRead, object{"uri": "doc://news/1"}).OK()
}

func TestDecoratorLendsItsRuleOnlyToTheHandlerThatItWraps(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addTool("deploy", scopes.All("admin"))
	f.srv.AddTool(mcp.NewTool("deploy_v1"), f.srv.GetTool("deploy").Handler)
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("deploy"), Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if request.GetBool("install", false) {
			f.addTool("deploy", scopes.All("admin"))
			return f.srv.GetTool("deploy").Handler(ctx, request)
		}
		return f.srv.GetTool("deploy_v1").Handler(ctx, request)
	}})
	f.user("ann").Tool("deploy", nil).HasStatus(403)
	f.user("ann").Tool("deploy", object{"install": true}).HasStatus(403)
	f.ran(0)
}
