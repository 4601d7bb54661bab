package promises_test

import (
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestRemoveTakesHandlerAndRules(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		admin := scopes.All("admin")
		f.addDirectly(item{Tool: "plain"})
		f.Core.Require("plain", admin)
		f.add(item{Resource: "a://b", Scopes: admin})
		f.add(item{Template: "c://{d}", Scopes: admin})
		f.add(item{Prompt: "p", Scopes: admin})
		stream := f.user("ann").Connect().Listen()

		f.Core.RemoveTool("plain")
		stream.Expect("notifications/tools/list_changed")
		f.Core.RemoveResource("c://{d}")
		// In 2026-07-28, the test client listens only for changes to the tools.
		if !s.v2026 {
			stream.Expect("notifications/resources/list_changed")
		}
		f.Core.RemoveTool("read")
		f.Core.RemoveResource("a://b")
		f.Core.RemovePrompt("p")
		mcptest.Equal(t, len(f.Core.Definitions()), 0)
		mcptest.Lacks(t, f.withToken("").Tool("read", nil).Challenge(), "scope=")

		f.addDirectly(item{Tool: "read"})
		f.user("ann").Tool("read", nil).OK()
	})
}

func TestRemoveOpensNoOtherHandler(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		ann := f.user("ann", "team:mine:write").Connect()
		f.add(item{Template: "doc://{team}", Scopes: ownTeam})
		f.addDirectly(item{Resource: "doc://other"})
		f.addDirectly(item{Resource: "doc://mine"})
		f.Core.RemoveResource("doc://{team}")
		ann.Call("resources/read", object{"uri": "doc://other"}).HasStatus(403)
		f.ran(0)
		ann.Call("resources/read", object{"uri": "doc://mine"}).OK()
	})
}

func TestRuleOfARemovedTemplateLastsUntilAnotherIsGiven(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addDirectly(item{Template: "doc://hr/{id}"})
		f.add(item{Template: "doc://{+path}", Scopes: scopes.All("admin")})
		f.Core.RemoveResource("doc://{+path}")
		f.addDirectly(item{Resource: "doc://plain"})
		read := func(uri string) mcptest.Answer {
			return f.user("ann").Call("resources/read", object{"uri": uri})
		}
		read("doc://hr/1").HasStatus(403)
		read("doc://plain").HasStatus(403)
		f.ran(0)

		f.Core.RequireResource("doc://plain", scopes.Rule{})
		read("doc://plain").OK()
		f.Core.RemoveResource("doc://{+path}")
		read("doc://hr/1").OK()
	})
}

func TestRemovingACatchAllOpensNoTemplateWithoutARule(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addTemplate("doc://hr/{id}", scopes.Rule{})
		f.addTemplate("doc://{+path}", scopes.All("admin"))
		f.Core.RemoveResource("doc://{+path}")
		f.user("ann").Call("resources/read", object{"uri": "doc://hr/1"}).HasStatus(403)
		f.addDirectly(item{Template: "doc://{+path}"})
		f.user("ann").Call("resources/read", object{"uri": "doc://hr/1"}).HasStatus(403)
		f.ran(0)
	})
}

func TestUnrelatedResourcesKeepNoRemovedRule(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		ann := f.user("ann").Connect()
		f.addDirectly(item{Template: "weather://{city}"})
		f.addTemplate("project://7/{file}", scopes.All("project:7"))
		f.Core.RemoveResource("project://7/{file}")
		f.addDirectly(item{Resource: "project://7/notice"})
		ann.Call("resources/read", object{"uri": "project://7/notice"}).OK()
	})
}

func TestExemptTemplateKeepsARemovedRule(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		for _, how := range []string{"guard", "server"} {
			t.Run(how, func(t *testing.T) {
				f := s.start(t, mcpguard.Config{})
				if how == "guard" {
					f.addTemplate("doc://hr/{id}", scopes.Rule{})
				} else {
					f.addDirectly(item{Template: "doc://hr/{id}"})
				}
				f.Core.RequireResource("doc://hr/{id}", scopes.Rule{})
				f.addTemplate("doc://{+path}", scopes.All("admin"))
				f.user("ann").Call("resources/read", object{"uri": "doc://hr/1"}).HasStatus(403)
				f.Core.RemoveResource("doc://{+path}")
				f.user("ann").Call("resources/read", object{"uri": "doc://hr/1"}).HasStatus(403)
				f.ran(0)
			})
		}
	})
}

func TestTemplateWithARequiredRuleKeepsNoRemovedOne(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addTemplate("doc://hr/{id}", scopes.Rule{})
		f.Core.RequireResource("doc://hr/{id}", scopes.All("hr"))
		f.addTemplate("doc://{+path}", scopes.All("admin"))
		f.Core.RemoveResource("doc://{+path}")
		f.user("ann", "hr").Call("resources/read", object{"uri": "doc://hr/1"}).OK()
	})
}

func TestResourceKeepsTheRuleOfEveryRemovedTemplate(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addDirectly(item{Resource: "doc://mine/other"})
		for _, text := range []string{"doc://{team}/{id}", "doc://{id}/{team}"} {
			f.add(item{Template: text, Scopes: ownTeam})
			f.Core.RemoveResource(text)
		}
		f.user("ann", "team:mine:write").Call("resources/read", object{"uri": "doc://mine/other"}).HasStatus(403)
		f.ran(0)
	})
}
