package mcpgo_test

import (
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestRemoveTakesHandlerAndRules(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks, server.WithResourceCapabilities(true, true))
	admin := scopes.All("admin")
	f.srv.AddTaskTool(mcp.NewTool("task", mustBeTask), f.taskTool)
	f.Guard.Require("task", admin)
	f.Guard.AddResource(mcpguard.Resource{Resource: mcp.NewResource("a://b", "b"), Scopes: admin, Handler: f.resource})
	f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate("c://{d}", "d"), Scopes: admin, Handler: f.resource})
	f.Guard.AddPrompt(mcpguard.Prompt{Prompt: mcp.NewPrompt("p"), Scopes: admin, Handler: f.prompt})
	f.Guard.AddNotification(mcpguard.Notification{Method: "acme/n", Scopes: admin, Handler: f.notification})
	stream := f.user("ann").Connect().Listen()

	f.Guard.RemoveTool("task")
	stream.Expect(mcp.MethodNotificationToolsListChanged)
	f.Guard.RemoveResource("c://{d}")
	stream.Expect(mcp.MethodNotificationResourcesListChanged)
	f.Guard.RemoveTool("read")
	f.Guard.RemoveResource("a://b")
	f.Guard.RemovePrompt("p")
	f.Guard.RemoveNotification("acme/n")
	mcptest.Equal(t, len(f.Guard.Definitions()), 0)
	mcptest.Lacks(t, f.withToken("").Tool("read", nil).Challenge(), "scope=")

	f.srv.AddTool(mcp.NewTool("read"), f.tool)
	f.user("ann").Tool("read", nil).OK()
}

func TestRemoveOpensNoOtherHandler(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann", "team:mine:write").Connect()
	f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate("doc://{team}", "doc"), Scopes: ownTeam, Handler: f.resource})
	f.srv.AddResource(mcp.NewResource("doc://other", "other"), f.resource)
	f.srv.AddResource(mcp.NewResource("doc://mine", "mine"), f.resource)
	mcptest.Equal(t, f.srv.AddSessionResource(ann.Session, mcp.NewResource("doc://own", "own"), f.resource), nil)
	mcptest.Equal(t, f.srv.AddSessionResourceTemplate(ann.Session, mcp.NewResourceTemplate("doc://{team}", "doc"), f.resource), nil)
	mcptest.Equal(t, f.srv.AddSessionTool(ann.Session, mcp.NewTool("read"), f.tool), nil)
	f.Guard.RemoveTool("read")
	f.Guard.RemoveResource("doc://{team}")
	ann.Tool("read", nil).HasStatus(403)
	for _, uri := range []string{"doc://other", "doc://own", "doc://any"} {
		ann.Call(mcp.MethodResourcesRead, object{"uri": uri}).HasStatus(403)
	}
	f.ran(0)
	ann.Call(mcp.MethodResourcesRead, object{"uri": "doc://mine"}).OK()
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

func TestRemovedTemplatesRuleLastsUntilAnotherIsGiven(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("doc://hr/{id}", "hr"), f.resource)
	f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate("doc://{+path}", "any"), Scopes: scopes.All("admin"), Handler: f.resource})
	f.Guard.RemoveResource("doc://{+path}")
	f.srv.AddResource(mcp.NewResource("doc://plain", "plain"), f.resource)
	read := func(uri string) mcptest.Answer {
		return f.user("ann").Call(mcp.MethodResourcesRead, object{"uri": uri})
	}
	read("doc://hr/1").HasStatus(403)
	read("doc://plain").HasStatus(403)
	f.ran(0)

	f.Guard.RequireResource("doc://plain", scopes.Rule{})
	read("doc://plain").OK()
	f.Guard.RemoveResource("doc://{+path}")
	read("doc://hr/1").OK()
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

func (f *fixture) addTemplate(text string, rule scopes.Rule) {
	f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate(text, text), Scopes: rule, Handler: f.resource})
}

func TestRemovingACatchAllOpensNoTemplateWithoutARule(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addTemplate("doc://hr/{id}", scopes.Rule{})
	f.addTemplate("doc://{+path}", scopes.All("admin"))
	f.Guard.RemoveResource("doc://{+path}")
	f.user("ann").Call(mcp.MethodResourcesRead, object{"uri": "doc://hr/1"}).HasStatus(403)
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("doc://{+path}", "any"), f.resource)
	f.user("ann").Call(mcp.MethodResourcesRead, object{"uri": "doc://hr/1"}).HasStatus(403)
	f.ran(0)
}

func TestUnrelatedResourcesKeepNoRemovedRule(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann").Connect()
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("weather://{city}", "weather"), f.resource)
	mcptest.Equal(t, f.srv.AddSessionResource(ann.Session, mcp.NewResource("own://1", "own"), f.resource), nil)
	mcptest.Equal(t, f.srv.AddSessionResourceTemplate(ann.Session, mcp.NewResourceTemplate("own://x/{id}", "own"), f.resource), nil)
	f.addTemplate("project://7/{file}", scopes.All("project:7"))
	f.Guard.RemoveResource("project://7/{file}")
	f.srv.AddResource(mcp.NewResource("project://7/notice", "notice"), f.resource)
	ann.Call(mcp.MethodResourcesRead, object{"uri": "project://7/notice"}).OK()
}

func TestExemptTemplateKeepsARemovedRule(t *testing.T) {
	for _, how := range []string{"guard", "mcp-go"} {
		t.Run(how, func(t *testing.T) {
			f := start(t, true, mcpguard.Config{})
			if how == "guard" {
				f.addTemplate("doc://hr/{id}", scopes.Rule{})
			} else {
				f.srv.AddResourceTemplate(mcp.NewResourceTemplate("doc://hr/{id}", "hr"), f.resource)
			}
			f.Guard.RequireResource("doc://hr/{id}", scopes.Rule{})
			f.addTemplate("doc://{+path}", scopes.All("admin"))
			f.user("ann").Call(mcp.MethodResourcesRead, object{"uri": "doc://hr/1"}).HasStatus(403)
			f.Guard.RemoveResource("doc://{+path}")
			f.user("ann").Call(mcp.MethodResourcesRead, object{"uri": "doc://hr/1"}).HasStatus(403)
			f.ran(0)
		})
	}
}
