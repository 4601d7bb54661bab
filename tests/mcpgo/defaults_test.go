package mcpgo_test

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

var readOnlyHint = mcp.WithReadOnlyHintAnnotation(true)

func TestDefaultCoversWhateverIsAddedLater(t *testing.T) {
	config := configFrom(t, "MCP_AUTH_DEFAULT_SCOPES=write, more", "MCP_AUTH_READONLY_SCOPES=look")
	inBothVersions(t, config, func(t *testing.T, f *fixture) {
		reader, writer := f.user("ann", "look", "read").Connect(), f.user("ann", "write", "more").Connect()
		f.withToken("").Tool("read", nil).Challenge(`scope="look more read write"`)
		f.addTool("added", scopes.Rule{})
		f.srv.AddTool(mcp.NewTool("straight"), f.tool)
		f.srv.AddTool(mcp.NewTool("peek", readOnlyHint), f.tool)
		f.srv.AddTaskTool(mcp.NewTool("task", mustBeTask), f.taskTool)
		f.srv.AddPrompt(mcp.NewPrompt("p"), f.prompt)
		f.srv.AddResource(mcp.NewResource("a://b", "b"), f.resource)
		f.srv.AddResourceTemplate(mcp.NewResourceTemplate("c://{d}", "d"), f.resource)
		for _, route := range []struct {
			method mcp.MCPMethod
			params object
		}{
			{mcp.MethodToolsCall, object{"name": "added"}},
			{mcp.MethodToolsCall, object{"name": "straight"}},
			{mcp.MethodPromptsGet, object{"name": "p"}},
			{mcp.MethodResourcesRead, object{"uri": "a://b"}},
			{mcp.MethodResourcesRead, object{"uri": "c://1"}},
			{mcp.MethodCompletionComplete, completion(object{"type": "ref/resource", "uri": "c://{d}"})},
		} {
			reader.Call(route.method, route.params).HasStatus(403).Challenge(`scope="write more"`)
			f.ran(0)
			writer.Call(route.method, route.params).OK()
			f.ran(1)
		}
		callAsTask(reader, "task", nil).HasStatus(403)
		reader.Call(mcp.MethodSubscriptionsListen, object{"notifications": object{"resourceSubscriptions": []string{"unknown://1"}}}).HasStatus(403)
		writer.Tool("peek", nil).HasStatus(403).Challenge(`scope="look"`)
		f.ran(0)
		reader.Tool("peek", nil).OK()
		reader.Tool("read", nil).OK()
		mcptest.Lacks(t, f.log.String(), "any authenticated caller")
	}, withTasks)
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

func TestDefaultCoversAToolThatAHookAdds(t *testing.T) {
	f := start(t, true, mcpguard.Config{DefaultScopes: []string{"write"}, ReadOnlyScopes: []string{"read"}}, withTasks)
	f.srv.GetHooks().AddBeforeCallTool(func(_ context.Context, _ any, request *mcp.CallToolRequest) {
		switch name := request.Params.Name; name {
		case "task":
			f.srv.AddTaskTool(mcp.NewTool(name, mustBeTask), f.taskTool)
		default:
			f.srv.AddTool(mcp.NewTool(name, mcp.WithReadOnlyHintAnnotation(name == "look")), f.tool)
		}
	})
	ann := f.user("ann", "read")
	ann.Tool("change", nil).HasStatus(403)
	awaitTask(ann, beginTask(ann, "task", nil)).Refused(200, 403, auth.ReasonMissingScope)
	f.ran(0)
	ann.Tool("look", nil).OK()
}

func TestDefaultCoversATemplateBehindAnOpenOne(t *testing.T) {
	f := start(t, true, mcpguard.Config{DefaultScopes: []string{"write"}})
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("doc://hr/{id}", "hr"), f.resource)
	f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate("doc://{+path}", "any"), Scopes: scopes.All("read"), Handler: f.resource})
	f.user("ann", "read").Call(mcp.MethodResourcesRead, object{"uri": "doc://hr/1"}).HasStatus(403)
	f.ran(0)
	f.user("ann", "read").Call(mcp.MethodResourcesRead, object{"uri": "doc://news/1"}).OK()
}

func TestDefaultRuleIsAFunctionOfTheDefinition(t *testing.T) {
	config := mcpguard.Config{Listing: mcpguard.ListPermitted, DefaultRule: func(d mcpguard.Descriptor) scopes.Rule {
		switch {
		case d.Name == "forgotten":
			return scopes.Rule{}
		case d.Destructive:
			return scopes.All("admin")
		case d.ReadOnly:
			return scopes.Public()
		}
		return scopes.All(d.Kind)
	}}
	inBothVersions(t, config, func(t *testing.T, f *fixture) {
		f.addTool("open", scopes.Public())
		f.srv.AddTool(mcp.NewToolWithRawSchema("unhinted", "", json.RawMessage(`{"type":"object"}`)), f.tool)
		f.srv.AddTool(mcp.NewTool("look", readOnlyHint), f.tool)
		f.srv.AddTool(mcp.NewTool("exempt"), f.tool)
		f.Guard.Require("exempt", scopes.Rule{})
		ann := f.user("ann")
		ann.Tool("unhinted", nil).HasStatus(403).Challenge(`scope="admin"`)
		f.withToken("").Tool("look", nil).HasStatus(401).Challenge(`scope="admin read"`)
		f.srv.AddPrompt(mcp.NewPrompt("late"), f.prompt)
		f.withToken("").Tool("look", nil).Challenge(`scope="admin prompt read"`)
		f.srv.AddTool(mcp.NewTool("forgotten"), f.tool)
		f.user("ann", "admin", "tool").Tool("forgotten", nil).Refused(200, 403, auth.ReasonEndpointForbidden)
		f.ran(0)
		mcptest.Equal(t, listed(ann, mcp.MethodToolsList), "exempt look open")
		ann.Tool("look", nil).OK()
		ann.Tool("exempt", nil).OK()
		mcptest.Contains(t, panicOf(func() { f.Guard.Handler() }), `Config.DefaultRule gives no rule for the tool "forgotten"`)
	})
}

func TestDefaultRuleAndScopesBothHold(t *testing.T) {
	f := start(t, true, mcpguard.Config{DefaultScopes: []string{"a"}, DefaultRule: func(mcpguard.Descriptor) scopes.Rule { return scopes.All("b") }})
	f.addTool("tool", scopes.Rule{})
	f.user("ann", "a").Tool("tool", nil).HasStatus(403)
	f.user("ann", "b").Tool("tool", nil).HasStatus(403)
	f.ran(0)
	mcptest.Equal(t, f.Guard.Definitions()[1].Rule, "a, and also b")
}

func TestStartUpNamesWhatHasNoRule(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addTool("whoami", scopes.Rule{})
	f.srv.AddPrompt(mcp.NewPrompt("p"), f.prompt)
	f.srv.AddNotificationHandler("acme/n", f.notification)
	f.Guard.Handler()
	mcptest.Contains(t, f.log.String(), `level=WARN msg="any authenticated caller may use these`, "tools=[whoami] prompts=[p] notifications=[acme/n]")
}

func TestRequireOthersSeesPastHooksAndWarnsOfLateArrivals(t *testing.T) {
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

func TestChainedStrategyThatSharesNamesIsReported(t *testing.T) {
	issuer := guardtest.NewIssuer(t)
	partner := auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
		return auth.Context{Subject: "42", Issuer: r.Header.Get("X-Issuer"), Namespace: r.Header.Get("X-Namespace")}, nil
	})
	for name, config := range map[string]mcpguard.Config{
		"after the mode": {Mode: mcpguard.ModeOAuth, OAuth: issuer.Config(), Strategy: partner},
		"in a chain":     {Strategy: auth.Chain(mcptest.Must(auth.NewOAuth(issuer.Config())), partner)},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t, true, config)
			anonymous := f.withToken("")
			for _, c := range []mcptest.Client{f.withToken(issuer.Token(guardtest.Caller{})), anonymous.With("X-Issuer", "partner"), anonymous.With("X-Namespace", auth.MainNamespace)} {
				c.Call(mcp.MethodToolsList, nil).OK()
			}
			mcptest.Lacks(t, f.log.String(), "Namespace")
			anonymous.Call(mcp.MethodToolsList, nil).OK()
			anonymous.Call(mcp.MethodToolsList, nil).OK()
			mcptest.Equal(t, strings.Count(f.log.String(), "has no Issuer or Namespace"), 1)
		})
	}
}
