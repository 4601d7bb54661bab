package mcpgo_test

import (
	"context"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestRequireOthersLeavesNothingOpen(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.srv.AddTool(mcp.NewTool("ruled"), f.tool)
		f.srv.AddTool(mcp.NewTool("forgotten"), f.tool)
		f.srv.AddPrompt(mcp.NewPrompt("p"), f.prompt)
		f.srv.AddResource(mcp.NewResource("a://plain", "r"), f.resource)
		f.srv.AddResourceTemplate(mcp.NewResourceTemplate("b://{id}", "t"), f.resource)
		f.Guard.Require("ruled", scopes.All("read"))
		f.Guard.RequireOthers(scopes.All("admin"))
		for scope, status := range map[string]int{"read": 403, "admin": 200} {
			user := f.user("ann", scope)
			user.Tool("forgotten", nil).HasStatus(status)
			user.Call(mcp.MethodPromptsGet, object{"name": "p"}).HasStatus(status)
			user.Call(mcp.MethodResourcesRead, object{"uri": "a://plain"}).HasStatus(status)
			user.Call(mcp.MethodResourcesRead, object{"uri": "b://1"}).HasStatus(status)
		}
		f.ran(4)
		f.user("ann", "read").Tool("ruled", nil).OK()
		f.user("ann", "read").Tool("read", nil).OK()
	})
}

func TestRequireOthersIgnoresHooksAndWarnsOfLaterTools(t *testing.T) {
	hooks := new(server.Hooks)
	hooks.AddOnRequestInitialization(func(ctx context.Context, _, _ any) error {
		if server.ClientSessionFromContext(ctx) == nil {
			return errDown
		}
		return nil
	})
	f := start(t, true, mcpguard.Config{}, withTasks, server.WithHooks(hooks))
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("hr://{id}", "hr"), f.resource)
	f.srv.AddTaskTool(mcp.NewTool("task", mustBeTask), f.taskTool)
	f.addTool("whoami", scopes.Rule{})
	f.Guard.RequireOthers(scopes.All("admin"))
	ann := f.user("ann")
	ann.Call(mcp.MethodResourcesRead, object{"uri": "hr://1"}).HasStatus(403)
	callAsTask(ann, "task", nil).HasStatus(403)
	f.ran(0)

	f.srv.AddTool(mcp.NewTool("late"), f.tool)
	for _, name := range []string{"late", "late", "whoami"} {
		ann.Tool(name, nil).OK()
	}
	mcptest.Equal(t, strings.Count(f.log.String(), "added after RequireOthers"), 1)
	mcptest.Contains(t, f.log.String(), "kind=tool name=late")
}

func TestRequireOthersCoversTheReplacementOfAPublicTool(t *testing.T) {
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
			f.withToken("").Tool("status", nil).OK()
			f.ran(1)
			f.srv.DeleteTools("status")
			f.srv.AddTool(mcp.NewTool("status"), f.tool)
			f.Guard.RequireOthers(scopes.All("admin"))
			f.user("ann").Tool("status", nil).HasStatus(403)
			f.ran(0)
			f.user("ann", "admin").Tool("status", nil).OK()
		})
	}
}
