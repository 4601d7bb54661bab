package mcpgo_test

import (
	"context"
	"errors"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestSessionToolsGetTheSameChecks(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann").Connect()
	mcptest.Equal(t, f.srv.AddSessionTool(ann.Session, mcp.NewTool("own", mcp.WithString("team")), f.tool), nil)
	ann.Tool("own", object{"TEAM": "b"}).Refused(200, -32602, auth.ReasonInvalidArguments)
	f.Guard.Require("own", scopes.All("admin"))
	ann.Tool("own", object{"team": "b"}).HasStatus(403)
	f.ran(0)
}

func TestRuleOfASessionToolMustReadADeclaredArgument(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann", "team:mine:write").Connect()
	f.Guard.Require("post", scopes.All("team:{teamId}:write"))
	mcptest.Equal(t, f.srv.AddSessionTool(ann.Session, mcp.NewTool("post", mcp.WithString("team_id")), f.tool), nil)
	ann.Tool("post", object{"teamId": "mine", "team_id": "other"}).Refused(200, 403, auth.ReasonEndpointForbidden)
	f.ran(0)
	mcptest.Contains(t, f.log.String(), "but it has only")
}

func TestDefaultCoversSessionsAndDispatchers(t *testing.T) {
	f := start(t, false, mcpguard.Config{DefaultScopes: []string{"write"}, ReadOnlyScopes: []string{"read"}})
	f.addDispatcher(scopes.All("read"))
	f.srv.AddTool(mcp.NewTool("shadowed", readOnlyHint), f.tool)
	f.srv.AddTool(mcp.NewTool("swapped", readOnlyHint), f.tool)
	reader := f.user("ann", "read").Connect()
	mcptest.Equal(t, f.srv.AddSessionTool(reader.Session, mcp.NewTool("shadowed"), f.tool), nil)
	mcptest.Equal(t, f.srv.AddSessionResource(reader.Session, mcp.NewResource("own://a", "a"), f.resource), nil)
	mcptest.Equal(t, f.srv.AddSessionResourceTemplate(reader.Session, mcp.NewResourceTemplate("any://{a}", "a"), f.resource), nil)
	f.srv.AddTool(mcp.NewTool("swapped"), f.tool)
	writer := f.user("ann", "read", "write")
	writer.Session = reader.Session
	for status, c := range map[int]mcptest.Client{403: reader, 200: writer} {
		c.Tool("dispatch", object{"tool": "swapped"}).HasStatus(status)
		c.Tool("dispatch", object{"tool": "shadowed"}).HasStatus(status)
		c.Tool("shadowed", nil).HasStatus(status)
		c.Call(mcp.MethodResourcesRead, object{"uri": "own://a"}).HasStatus(status)
		c.Call(mcp.MethodResourcesRead, object{"uri": "any://1"}).HasStatus(status)
	}
	f.ran(5)
}

func TestCallersWithoutASessionShareNoTools(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		started := make(chan struct{})
		finish := make(chan struct{})
		f.handle("slow", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
			if session, ok := server.ClientSessionFromContext(ctx).(server.SessionWithTools); ok {
				session.SetSessionTools(map[string]server.ServerTool{"private": {Tool: mcp.NewTool("private"), Handler: f.tool}})
			}
			close(started)
			<-finish
			return "", nil
		})
		ann := f.user("ann")
		answered := make(chan mcptest.Answer)
		go func() { answered <- ann.Tool("slow", nil) }()
		<-started
		private := f.user("bob").Tool("private", nil)
		close(finish)
		(<-answered).OK()
		mcptest.Equal(t, private.Error.Code, -32602)
		f.ran(0)
	})
}

func TestSessionToolKeepsEveryRemovedRule(t *testing.T) {
	granting := func(context.Context, auth.Context, scopes.Arguments) (scopes.Rights, error) {
		return scopes.Rights{CanManage: true, Scopes: []string{"read"}}, nil
	}
	refusing := func(context.Context, auth.Context, scopes.Arguments) (scopes.Rights, error) {
		return scopes.Rights{}, nil
	}
	for _, second := range []mcpguard.Tool{
		{Scopes: scopes.All("admin"), Target: granting},
		{Scopes: scopes.All("read"), Target: refusing},
	} {
		f := start(t, false, mcpguard.Config{})
		ann := f.user("ann", "read").Connect()
		mcptest.Equal(t, f.srv.AddSessionTool(ann.Session, mcp.NewTool("own"), f.tool), nil)
		for _, tool := range []mcpguard.Tool{{Scopes: scopes.All("read"), Target: granting}, second} {
			f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("own"), Scopes: tool.Scopes, Target: tool.Target, Handler: f.tool})
			f.Guard.RemoveTool("own")
		}
		mcptest.Equal(t, errors.Is(ann.Tool("own", nil).Err(), auth.ErrForbidden), true)
		f.ran(0)
	}
}

func TestRemoveOpensNoSessionHandler(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann", "team:mine:write").Connect()
	f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{
		Template: mcp.NewResourceTemplate("doc://{team}", "doc"),
		Scopes:   ownTeam,
		Handler:  f.resource,
	})
	mcptest.Equal(t, f.srv.AddSessionResource(ann.Session, mcp.NewResource("doc://own", "own"), f.resource), nil)
	mcptest.Equal(t, f.srv.AddSessionResourceTemplate(ann.Session, mcp.NewResourceTemplate("doc://{team}", "doc"), f.resource), nil)
	mcptest.Equal(t, f.srv.AddSessionTool(ann.Session, mcp.NewTool("read"), f.tool), nil)
	f.Guard.RemoveTool("read")
	f.Guard.RemoveResource("doc://{team}")
	ann.Tool("read", nil).HasStatus(403)
	for _, uri := range []string{"doc://own", "doc://any"} {
		ann.Call(mcp.MethodResourcesRead, object{"uri": uri}).HasStatus(403)
	}
	f.ran(0)
	ann.Call(mcp.MethodResourcesRead, object{"uri": "doc://mine"}).OK()
}

func TestRemoveOpensNoSessionTemplateUnderAnotherKey(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.addTemplate("doc://{+path}", scopes.All("admin"))
	f.handle("mount", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
		server.ClientSessionFromContext(ctx).(server.SessionWithResourceTemplates).SetSessionResourceTemplates(
			map[string]server.ServerResourceTemplate{
				"hr": {Template: mcp.NewResourceTemplate("doc://hr/{id}", "hr"), Handler: f.resource},
			},
		)
		return "", nil
	})
	ann := f.user("ann").Connect()
	ann.Tool("mount", nil).OK()
	ann.Call(mcp.MethodResourcesRead, object{"uri": "doc://hr/1"}).HasStatus(403)
	f.Guard.RemoveResource("doc://{+path}")
	ann.Call(mcp.MethodResourcesRead, object{"uri": "doc://hr/1"}).HasStatus(403)
	f.ran(0)
}

func TestUnrelatedSessionResourcesKeepNoRemovedRule(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann").Connect()
	mcptest.Equal(t, f.srv.AddSessionResource(ann.Session, mcp.NewResource("own://1", "own"), f.resource), nil)
	mcptest.Equal(t, f.srv.AddSessionResourceTemplate(ann.Session, mcp.NewResourceTemplate("own://x/{id}", "own"), f.resource), nil)
	f.addTemplate("project://7/{file}", scopes.All("project:7"))
	f.Guard.RemoveResource("project://7/{file}")
	f.srv.AddResource(mcp.NewResource("project://7/notice", "notice"), f.resource)
	ann.Call(mcp.MethodResourcesRead, object{"uri": "project://7/notice"}).OK()
}
