package mcpgo_test

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestReplacementLendsItsRuleToNoOtherHandler(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addDispatcher(scopes.Rule{})
	f.addDispatcher(scopes.Rule{})
	f.user("ann").Tool("dispatch", object{"tool": "read"}).HasStatus(403)

	f.Guard.AddPrompt(mcpguard.Prompt{Prompt: mcp.NewPrompt("dispatch"), Scopes: scopes.All("admin"), Handler: f.prompt})
	f.handle("dispatch", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
		_, err := f.srv.ListPrompts()["dispatch"].Handler(ctx, mcp.GetPromptRequest{})
		return "", err
	})
	f.user("ann").Tool("dispatch", nil).HasStatus(403)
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

func TestSessionsToolKeepsEveryRemovedRule(t *testing.T) {
	granting := func(context.Context, auth.Context, scopes.Arguments) (scopes.Rights, error) {
		return scopes.Rights{CanManage: true, Scopes: []string{"read"}}, nil
	}
	refusing := func(context.Context, auth.Context, scopes.Arguments) (scopes.Rights, error) {
		return scopes.Rights{}, nil
	}
	for _, second := range []mcpguard.Tool{{Scopes: scopes.All("admin"), Target: granting}, {Scopes: scopes.All("read"), Target: refusing}} {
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

func TestResourceKeepsTheRuleOfEveryRemovedTemplate(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.srv.AddResource(mcp.NewResource("doc://mine/other", "doc"), f.resource)
	for _, text := range []string{"doc://{team}/{id}", "doc://{id}/{team}"} {
		f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate(text, text), Scopes: ownTeam, Handler: f.resource})
		f.Guard.RemoveResource(text)
	}
	f.user("ann", "team:mine:write").Call(mcp.MethodResourcesRead, object{"uri": "doc://mine/other"}).HasStatus(403)
	f.ran(0)
}

func TestArgumentsFromMiddlewareHaveOneReading(t *testing.T) {
	for name, arguments := range map[string]any{
		"twice":       object{"app": "a", "APP": "b"},
		"repeated":    json.RawMessage(`{"team":"other","team":"mine"}`),
		"not a map":   struct{ TEAM string }{"other"},
		"unencodable": []any{make(chan bool)},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t, true, mcpguard.Config{})
			f.srv.AddTool(teamTool(), f.tool)
			f.srv.Use(changing(func(request *mcp.CallToolRequest) { request.Params.Arguments = arguments }))
			f.user("ann").Tool("post", object{"team": "mine"}).Refused(400, -32602, auth.ReasonInvalidArguments)
			f.ran(0)
		})
	}
}

func TestAdmissionEndsWhenARuleOrSchemaTakesAnothersPlace(t *testing.T) {
	for reason, change := range map[auth.Reason]func(*fixture){
		auth.ReasonMissingScope:     func(f *fixture) { f.Guard.Require("post", scopes.All("admin")) },
		auth.ReasonInvalidArguments: func(f *fixture) { f.srv.AddTool(teamTool(), f.srv.GetTool("post").Handler) },
	} {
		f := start(t, true, mcpguard.Config{DefaultScopes: []string{"read"}})
		f.srv.AddTool(mcp.NewTool("post"), f.tool)
		f.srv.Use(changing(func(*mcp.CallToolRequest) { change(f) }))
		mcptest.Contains(t, string(f.user("ann", "read").Tool("post", object{"TEAM": "other"}).Body), string(reason))
		f.ran(0)
	}
}

func TestRenamedRequestMeetsWhateverGuardsItsNewName(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addTool("open", scopes.Public())
	f.srv.AddTool(mcp.NewTool("unruled"), f.tool)
	f.addTool("deleted", scopes.All("admin"))
	f.srv.DeleteTools("deleted")
	f.Guard.DenyTools("blocked")
	f.srv.Use(changing(func(request *mcp.CallToolRequest) { request.Params.Name = request.GetString("as", "") }))
	f.withToken("").Tool("open", object{"as": "unruled"}).HasStatus(401)
	f.user("ann").Tool("open", object{"as": "deleted"}).HasStatus(403)
	f.user("ann").Tool("open", object{"as": "blocked"}).Refused(200, 403, auth.ReasonToolBlocked)
	f.ran(0)
}

func TestResourceRuleHoldsWhicheverHandlerServesTheURI(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann").Connect()
	f.srv.AddResource(mcp.NewResource("doc://one", "one"), f.resource)
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("doc://{name}", "doc"), f.resource)
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("file://{name}", "file"), f.resource)
	f.Guard.RequireResource("doc://{id}", scopes.All("admin"))
	f.Guard.RequireResource("file://secret", scopes.All("admin"))
	for _, uri := range []string{"doc://one", "doc://two", "file://secret"} {
		ann.Call(mcp.MethodResourcesRead, object{"uri": uri}).HasStatus(403)
	}
	// A plain resource's handler needs no URI in its request.
	f.handle("fetch", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
		_, err := f.srv.ListResources()["doc://one"].Handler(ctx, mcp.ReadResourceRequest{})
		return "", err
	})
	ann.Tool("fetch", nil).HasStatus(403)
	f.ran(0)
	ann.Call(mcp.MethodResourcesRead, object{"uri": "file://other"}).OK()
}

func TestAppKeyNeedsTheConsentOfEveryCoveringTemplate(t *testing.T) {
	f := start(t, false, mcpguard.Config{AppKeys: true})
	for text, admits := range map[string]bool{"doc://{dir}/{name}": true, "doc://private/{name}": false} {
		f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate(text, text), AppKeys: admits, Handler: f.resource})
	}
	key := f.withKey(appkey.Spec{Scopes: []string{"read"}}).Connect()
	for _, method := range []mcp.MCPMethod{mcp.MethodResourcesRead, mcp.MethodResourcesSubscribe} {
		key.Call(method, object{"uri": "doc://private/a"}).Refused(200, 403, auth.ReasonOAuthOnly)
		f.ran(0)
	}
	key.Call(mcp.MethodResourcesRead, object{"uri": "doc://shared/a"}).OK()
}

func TestRuleSeesNoVariableThatJSONWouldChange(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	anyTeam := scopes.Func(func(_ context.Context, arguments scopes.Arguments) (scopes.Rule, error) {
		_, err := arguments.String("team")
		return scopes.Public(), err
	})
	f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate("team://{team}", "team"), Scopes: anyTeam, Handler: f.resource})
	f.user("ann").Call(mcp.MethodResourcesRead, object{"uri": "team://%FF"}).Refused(400, -32602, auth.ReasonInvalidArguments)
	f.ran(0)
}

func TestPlainCallMeetsTheDenyListAndAFaultyDefault(t *testing.T) {
	blocked := start(t, true, mcpguard.Config{})
	blocked.Guard.DenyTools("plain")
	faulty := start(t, true, mcpguard.Config{DefaultRule: func(mcpguard.Descriptor) scopes.Rule { return scopes.Rule{} }})
	for _, f := range []*fixture{blocked, faulty} {
		f.user("ann").Call(mcp.MethodToolsList, nil).OK() // Handler would refuse to start with the faulty default.
		f.srv.AddTool(mcp.NewTool("plain"), f.tool)
		f.user("ann").Call(mcp.MethodToolsList, nil).OK() // The guard binds the tool at this request.
		_, err := f.srv.GetTool("plain").Handler(t.Context(), mcp.CallToolRequest{})
		mcptest.Equal(t, err != nil, true)
		f.ran(0)
	}
}

func TestTaskToolCannotLookUpWhatIsAddedStraightToTheServer(t *testing.T) {
	f := start(t, false, mcpguard.Config{DefaultScopes: []string{"admin"}}, withTasks)
	f.srv.AddTaskTool(mcp.NewTool("load", mustBeTask), func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CreateTaskResult, error) {
		if request.GetBool("prompt", false) {
			_, err := f.srv.ListPrompts()["p"].Handler(ctx, mcp.GetPromptRequest{})
			return &mcp.CreateTaskResult{}, err
		}
		f.srv.AddTool(mcp.NewTool("loaded"), f.tool)
		_, err := f.srv.GetTool("loaded").Handler(ctx, request)
		return &mcp.CreateTaskResult{}, err
	})
	f.Guard.Require("load", scopes.All("read"))
	f.srv.AddPrompt(mcp.NewPrompt("p"), f.prompt)
	ann := f.user("ann", "read").Connect()
	for _, prompt := range []bool{true, false} {
		awaitTask(ann, beginTask(ann, "load", object{"prompt": prompt})).Refused(200, 403, auth.ReasonMissingScope)
		f.ran(0)
	}
}

func TestPanicInATaskToolsLastCheckStaysInTheLog(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks)
	f.srv.GetHooks().AddBeforeCallTool(func(_ context.Context, _ any, request *mcp.CallToolRequest) { aliasTeam(request) })
	f.srv.AddTaskTool(teamTool(mustBeTask), f.taskTool)
	f.Guard.Require("post", scopes.Func(func(_ context.Context, arguments scopes.Arguments) (scopes.Rule, error) {
		if mcptest.Must(arguments.String("team")) == "other" {
			panic("private detail")
		}
		return scopes.Public(), nil
	}))
	ann := f.user("ann").Connect()
	task := beginTask(ann, "post", object{"team": "mine", "team_id": "other"})
	mcptest.Lacks(t, string(awaitTask(ann, task).Body)+string(ann.Call(mcp.MethodTasksGet, task).OK().Body), "private")
	mcptest.Contains(t, f.log.String(), "private detail")
	f.ran(0)
}

func TestRequestStateKnowsItsMethodAndExactNumbers(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addTool("ask", scopes.Rule{})
	f.srv.AddPrompt(mcp.NewPrompt("ask"), func(context.Context, mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
		return server.NewInputRequestBuilder("private state").PromptResult(), nil
	})
	f.srv.AddTool(mcp.NewTool("pay"), func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if request.Params.RequestState == "" {
			return server.NewInputRequestBuilder("private state").ToolResult(), nil
		}
		return f.tool(ctx, request)
	})
	ann := f.user("ann")
	var asked struct{ RequestState string }
	ann.Call(mcp.MethodPromptsGet, object{"name": "ask"}).Decode(&asked)
	mcptest.Lacks(t, asked.RequestState, "private")
	ann.Call(mcp.MethodPromptsGet, object{"name": "ask", "requestState": asked.RequestState}).OK()
	ann.Call(mcp.MethodToolsCall, object{"name": "ask", "requestState": asked.RequestState}).Refused(400, -32602, auth.ReasonInvalidArguments)

	// These two numbers are the same float64.
	ann.Tool("pay", json.RawMessage(`{"account":9007199254740992}`)).Decode(&asked)
	retry := object{"name": "pay", "arguments": json.RawMessage(`{"account":9007199254740993}`), "requestState": asked.RequestState}
	ann.Call(mcp.MethodToolsCall, retry).Refused(400, -32602, auth.ReasonInvalidArguments)
	f.ran(0)
}

func TestListIsFilteredAfterAHookSendsItsOwnMessage(t *testing.T) {
	for _, method := range []mcp.MCPMethod{mcp.MethodPing, mcp.MethodToolsList} {
		hooks := new(server.Hooks)
		var f *fixture
		var sent atomic.Bool
		send := func(ctx context.Context) {
			if !sent.Swap(true) {
				f.send(ctx, method, nil)
			}
		}
		if method == mcp.MethodPing {
			hooks.AddOnRequestInitialization(func(ctx context.Context, _, _ any) error {
				send(ctx)
				return nil
			})
		}
		hooks.AddBeforeAny(func(ctx context.Context, _ any, _ mcp.MCPMethod, _ any) { send(ctx) })
		f = start(t, true, mcpguard.Config{Listing: mcpguard.ListPermitted}, server.WithHooks(hooks))
		mcptest.Equal(t, listed(f.user("ann"), mcp.MethodToolsList), "")
		mcptest.Equal(t, sent.Load(), true)
	}
}

func TestNewAloneClosesEveryOtherRoute(t *testing.T) {
	f := &fixture{t: t, srv: server.NewMCPServer("test", "1", withTasks)}
	f.srv.AddTool(mcp.NewTool("job", mayBeTask), f.tool)
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("doc://{id}", "doc"), f.resource)
	f.srv.AddNotificationHandler("acme/n", f.notification)
	guard := mcptest.Must(mcpguard.New(t.Context(), f.srv, mcpguard.Config{Logger: quiet}))
	defer guard.Close()
	ann := auth.NewContext(t.Context(), auth.Context{Subject: "ann"})
	c := serveBare(t, server.NewStreamableHTTPServer(f.srv, server.WithStateLess(true), server.WithHTTPContextFunc(func(ctx context.Context, _ *http.Request) context.Context {
		return auth.NewContext(ctx, auth.Context{Subject: "ann"})
	})), false)
	notify(c, "acme/n", "{}")
	f.ran(0)
	mcptest.Equal(t, listed(c, mcp.MethodResourcesTemplatesList), "")
	mcptest.Contains(t, f.send(ann, mcp.MethodToolsCall, object{"name": "job", "task": object{}}), "taskId")
	mcptest.Lacks(t, string(c.Call(mcp.MethodTasksList, nil).OK().Body), "taskId")
}

func TestToolThatMiddlewareCallsGetsItsOwnDecision(t *testing.T) {
	f := start(t, true, mcpguard.Config{DefaultScopes: []string{"read"}, LogLevel: slog.LevelDebug})
	f.srv.AddTool(mcp.NewTool("asked"), f.tool)
	f.srv.AddTool(mcp.NewTool("substitute"), f.tool)
	f.srv.Use(func(server.ToolHandlerFunc) server.ToolHandlerFunc { return f.srv.GetTool("substitute").Handler })
	f.user("ann", "read").Tool("asked", nil).OK()
	// The two have the same rule, so only the audit log tells their decisions apart.
	mcptest.Contains(t, f.log.String(), "name=substitute")
}
