package mcpgo_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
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

func completion(ref any) object {
	return object{"ref": ref, "argument": object{"name": "a", "value": ""}}
}

func TestRulesHoldOnEveryRoute(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		rule := scopes.All("a", "b")
		f.addTool("tool", rule)
		f.Guard.AddResource(mcpguard.Resource{Resource: mcp.NewResource("doc://one", "one"), Scopes: rule, Handler: f.resource})
		f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate("item://{id}", "item"), Scopes: rule, Handler: f.resource})
		f.Guard.AddPrompt(mcpguard.Prompt{Prompt: mcp.NewPrompt("prompt"), Scopes: rule, Handler: f.prompt})
		f.srv.AddTool(mcp.NewTool("old"), f.tool)
		f.srv.AddResourceTemplate(mcp.NewResourceTemplate("old://{id}", "old"), f.resource)
		f.srv.AddPrompt(mcp.NewPrompt("old"), f.prompt)
		f.Guard.Require("old", rule)
		f.Guard.RequireResource("old://{id}", rule)
		f.Guard.RequirePrompt("old", rule)

		short, full := f.user("ann", "a").Connect(), f.user("ann", "b", "a").Connect()
		for _, route := range []struct {
			method mcp.MCPMethod
			params object
		}{
			{mcp.MethodToolsCall, object{"name": "tool"}},
			{mcp.MethodToolsCall, object{"name": "old"}},
			{mcp.MethodResourcesRead, object{"uri": "doc://one"}},
			{mcp.MethodResourcesRead, object{"uri": "item://7"}},
			{mcp.MethodResourcesRead, object{"uri": "old://7"}},
			{mcp.MethodPromptsGet, object{"name": "prompt"}},
			{mcp.MethodPromptsGet, object{"name": "old"}},
			{mcp.MethodCompletionComplete, completion(object{"type": "ref/prompt", "name": "prompt"})},
			{mcp.MethodCompletionComplete, completion(object{"type": "ref/resource", "uri": "item://{id}"})},
			{mcp.MethodCompletionComplete, completion(object{"type": "ref/resource", "uri": "item://7"})},
		} {
			short.Call(route.method, route.params).Refused(403, 403, auth.ReasonMissingScope).Challenge(`error="insufficient_scope"`, `scope="a b"`, "resource_metadata=")
			f.ran(0)
			full.Call(route.method, route.params).OK()
			f.ran(1)
		}

		subscribe, params := mcp.MethodResourcesSubscribe, object{"uri": "item://7"}
		if f.v2026 {
			subscribe, params = mcp.MethodSubscriptionsListen, object{"notifications": object{"resourceSubscriptions": []string{"free://1", "item://7"}}}
		}
		short.Call(subscribe, params).Refused(403, 403, auth.ReasonMissingScope)
		full.Listen("item://7")
	})
}

func TestAnyOfAndNoRule(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.addTool("either", scopes.Any("a", "b"))
	f.srv.AddTool(mcp.NewTool("plain"), f.tool)
	f.user("ann", "c", "*", "A").Tool("either", nil).HasStatus(403).Challenge(`scope="a"`)
	f.withToken("").Tool("plain", nil).HasStatus(401)
	f.ran(0)
	f.user("ann", "b").Tool("either", nil).OK()
	f.user("ann").Tool("plain", nil).OK()
}

func TestOverlappingTemplatesNeedBothRules(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	for template, scope := range map[string]string{"file://{+path}": "files", "file://admin/{name}": "admin"} {
		f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate(template, scope), Scopes: scopes.All(scope), Handler: f.resource})
	}
	for range 10 {
		f.user("ann", "files").Call(mcp.MethodResourcesRead, object{"uri": "file://admin/keys"}).HasStatus(403).Challenge("files", "admin")
	}
	f.ran(0)
	f.user("ann", "files", "admin").Call(mcp.MethodResourcesRead, object{"uri": "file://admin/keys"}).OK()
}

func TestAmbiguousArgumentsAreRefused(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.addTool("post", scopes.Rule{}, mcp.WithString("task"), mcp.WithString("n"), mcp.WithString("N"))
		f.srv.AddTool(mcp.NewToolWithRawSchema("raw", "", json.RawMessage(`{"type":"object","properties":{"task":{}}}`)), f.tool)
		ann := f.user("ann")
		const many = `"1":1,"2":2,"3":3,"4":4,"5":5,"6":6,"7":7,"8":8,`
		for _, arguments := range []string{
			`{"task":"a","TASK":"b"}`, `{"TASK":"b"}`, `{"taſK":"b"}`, `{"task":"a","t\u0061sk":"b"}`, `{"x":1,"X":2}`, `{` + many + `"x":1,"X":2}`,
		} {
			ann.Tool("post", json.RawMessage(arguments)).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
			ann.Tool("raw", json.RawMessage(arguments)).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		}
		f.Guard.AddPrompt(mcpguard.Prompt{Prompt: mcp.NewPrompt("secret"), Scopes: scopes.All("a"), Handler: f.prompt})
		f.Guard.AddPrompt(mcpguard.Prompt{Prompt: mcp.NewPrompt("open"), Handler: f.prompt})
		ann.Call(mcp.MethodCompletionComplete, completion(json.RawMessage(`{"type":"ref/prompt","name":"open","NAME":"secret"}`))).Refused(400, -32600, "invalid_request")
		ann.Call(mcp.MethodCompletionComplete, completion(object{"type": "ref/resource", "uri": "unknown://{x}"})).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		f.ran(0)
		ann.Tool("post", json.RawMessage(`{"n":"1","N":"2","task":{"x":1,"X":2}}`)).OK()
	})
}

func TestComputedRefusalsBecomeChallenges(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		type arguments struct{ Team string }
		check := func(ctx context.Context, a arguments) error { return scopes.Check(ctx, "team:"+a.Team) }
		handlers := map[string]server.ToolHandlerFunc{
			"wrapped": mcp.NewTypedToolHandler(func(ctx context.Context, _ mcp.CallToolRequest, a arguments) (*mcp.CallToolResult, error) {
				return nil, fmt.Errorf("post: %w", check(ctx, a))
			}),
			"flattened": mcp.NewTypedToolHandler(func(ctx context.Context, _ mcp.CallToolRequest, a arguments) (*mcp.CallToolResult, error) {
				return nil, errors.New("post: " + check(ctx, a).Error())
			}),
			"structured": mcp.NewStructuredToolHandler(func(ctx context.Context, _ mcp.CallToolRequest, a arguments) (string, error) {
				return "", check(ctx, a)
			}),
		}
		ann := f.user("ann", "read").Connect()
		for name, handler := range handlers {
			f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool(name), Scopes: scopes.All("read"), Handler: handler})
			ann := f.user("ann", "read")
			ann.Tool(name, object{"team": "blue"}).Refused(403, 403, auth.ReasonMissingScope).Challenge(`scope="read team:blue"`)
		}
		for _, team := range []string{"x admin", `x", error="other`, "x\r\nSet-Cookie: a=b", "é", strings.Repeat("x", 10_000)} {
			answer := ann.Tool("wrapped", object{"team": team})
			if answer.HasStatus(403); !strings.Contains(answer.Challenge(), `, scope="read", resource_metadata=`) {
				t.Fatalf("team %.20q gave %s", team, answer.Challenge())
			}
		}

		f.Guard.AddPrompt(mcpguard.Prompt{Prompt: mcp.NewPrompt("p"), Handler: func(ctx context.Context, _ mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
			return nil, scopes.Check(ctx, "in:prompt")
		}})
		ann.Call(mcp.MethodPromptsGet, object{"name": "p"}).HasStatus(403).Challenge(`scope="in:prompt"`)
		ann.Call(mcp.MethodCompletionComplete, object{
			"ref": object{"type": "ref/prompt", "name": "p"}, "argument": object{"name": "check", "value": "in:completion"},
		}).HasStatus(403).Challenge(`scope="in:completion"`)
	})
}

func TestACheckThatTheHandlerGetsOverIsNoRefusal(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.handle("probe", func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		nested := f.srv.HandleMessage(ctx, []byte(`{"jsonrpc":"2.0","id":2,"method":"tools/call","params":{"name":"read"}}`))
		if _, refused := nested.(mcp.JSONRPCError); !refused || scopes.Check(ctx, "extra") == nil {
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

func TestRefusalAfterTheResponseBegan(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	begun := make(chan struct{})
	f.handle("late", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
		_ = f.srv.SendNotificationToClient(ctx, "notifications/progress", nil)
		<-begun
		return "", scopes.Check(ctx, "more")
	})
	ann := f.user("ann")
	response := mcptest.Must(ann.Open(t.Context(), "POST", mcptest.Must(ann.Body(mcp.MethodToolsCall, object{"name": "late"}))))
	defer response.Body.Close()
	close(begun)
	mcptest.Equal(t, response.StatusCode, 200)
	mcptest.Contains(t, string(mcptest.Must(io.ReadAll(response.Body))), `"code":403`, "missing_scope")
}

func TestScopeDenialInJSONRPC(t *testing.T) {
	inBothVersions(t, mcpguard.Config{ScopeDenial: mcpguard.DenyInJSONRPC}, func(t *testing.T, f *fixture) {
		f.handle("computed", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) { return "", scopes.Check(ctx, "x") })
		for _, tool := range []string{"read", "computed"} {
			mcptest.Equal(t, f.user("ann").Tool(tool, nil).Refused(200, 403, auth.ReasonMissingScope).Challenge(), "")
		}
		f.ran(0)
	})
}

func TestSkippedScopeChecksStillNeedAToken(t *testing.T) {
	f := start(t, false, mcpguard.Config{InsecureSkipScopeChecks: true})
	f.handle("computed", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) { return "", scopes.Check(ctx, "x") })
	f.withToken("not-a-token").Tool("read", nil).HasStatus(401)
	f.ran(0)
	f.user("ann").Tool("read", nil).OK()
	f.user("ann").Tool("computed", nil).OK()
	mcptest.Contains(t, f.log.String(), "level=WARN", "MCP_AUTH_DISABLE_SCOPE_CHECKS")
}

func TestTenantsAreApart(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.addStateTools()
		f.user("ann").Tool("put", object{"value": "acme's"}).OK()
		mcptest.Equal(t, f.user("bob").Tool("get", nil).Text(), "acme's")
		mcptest.Equal(t, f.as(guardtest.Caller{Subject: "ann", Tenant: "other"}).Tool("get", nil).Text(), "nothing")
		for tenant, says := range map[string]string{"": "no tid claim", "a..b": "'..'"} {
			lost := f.as(guardtest.Caller{Tenant: tenant, Scopes: []string{"read"}})
			mcptest.Contains(t, lost.Tool("get", nil).Invalid(f.v2026, -32600, auth.ReasonInvalidTenant).Error.Message, says)
			lost.Connect().Tool("read", nil).OK()
		}
	})
}

func TestAPlainResourceShadowsATemplateOnlyWhileItIsThere(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.Guard.AddResource(mcpguard.Resource{Resource: mcp.NewResource("doc://open", "open"), Handler: f.resource})
	f.Guard.AddResource(mcpguard.Resource{Resource: mcp.NewResource("other://open", "other"), Handler: f.resource})
	f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate("doc://{k}", "doc"), Scopes: scopes.All("admin"), Handler: f.resource})
	ann := f.user("ann")
	ann.Call(mcp.MethodResourcesRead, object{"uri": "doc://open"}).OK()
	f.ran(1)
	ann.Call(mcp.MethodCompletionComplete, completion(object{"type": "ref/resource", "uri": "doc://open"})).HasStatus(403)
	ann.Call(mcp.MethodCompletionComplete, completion(object{"type": "ref/resource", "uri": "other://open"})).Refused(200, -32602, auth.ReasonInvalidArguments)
	f.srv.DeleteResources("doc://open")
	ann.Call(mcp.MethodResourcesRead, object{"uri": "doc://open"}).HasStatus(403)
	f.ran(0)
}

func TestRequireAndAddBothHold(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.Guard.Require("read", scopes.All("extra"))
	f.Guard.Require("late", scopes.All("extra"))
	f.addTool("late", scopes.Rule{})
	f.user("ann", "read").Tool("late", nil).HasStatus(403)
	f.user("ann", "read").Tool("read", nil).HasStatus(403)
	f.user("ann", "extra").Tool("read", nil).HasStatus(403).Challenge(`scope="read extra"`)
	f.ran(0)
}

func TestQueuedNewsDoesNotCostARefusalItsStatus(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.handle("late", func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		// The channel is full until mcp-go has passed some of these on to the response.
		news := mcp.JSONRPCNotification{JSONRPC: "2.0", Notification: mcp.Notification{Method: mcp.MethodNotificationToolsListChanged}}
		queue := server.ClientSessionFromContext(ctx).NotificationChannel()
		for range cap(queue) + 2 {
			queue <- news
		}
		return "", scopes.Check(ctx, request.GetString("scope", ""))
	})
	ann := f.user("ann", "read").Connect()
	ann.Tool("late", object{"scope": "more"}).HasStatus(403).Challenge(`scope="more"`)
	mcptest.Contains(t, string(ann.Tool("late", object{"scope": "read"}).OK().Body), "list_changed")
}
