package mcpgo_test

import (
	"context"
	"encoding/json"
	"errors"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

var ownTeam = scopes.All("team:{team}:write")

func teamTool(options ...mcp.ToolOption) mcp.Tool {
	return mcp.NewTool("post", append(options, mcp.WithString("team"))...)
}

// aliasTeam lets an old argument's name stand for "team".
func aliasTeam(request *mcp.CallToolRequest) {
	if old, ok := request.GetArguments()["team_id"]; ok {
		request.GetArguments()["team"] = old
	}
}

func changing(change func(*mcp.CallToolRequest)) server.ToolHandlerMiddleware {
	return func(next server.ToolHandlerFunc) server.ToolHandlerFunc {
		return func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			change(&request)
			return next(ctx, request)
		}
	}
}

func TestChangedArgumentsAreDecidedAgain(t *testing.T) {
	adders := map[string]func(f *fixture, ann mcptest.Client){
		"guard": func(f *fixture, _ mcptest.Client) {
			f.Guard.AddTool(mcpguard.Tool{Tool: teamTool(), Scopes: ownTeam, Handler: f.tool})
		},
		"server": func(f *fixture, _ mcptest.Client) {
			f.srv.AddTool(teamTool(), f.tool)
			f.Guard.Require("post", ownTeam)
		},
		"session": func(f *fixture, ann mcptest.Client) {
			mcptest.Equal(f.t, f.srv.AddSessionTool(ann.Session, teamTool(), f.tool), nil)
			f.Guard.Require("post", ownTeam)
		},
	}
	for adder, add := range adders {
		for _, changer := range []string{"early middleware", "late middleware", "late hook"} {
			t.Run(adder+"/"+changer, func(t *testing.T) {
				var options []server.ServerOption
				if changer == "early middleware" {
					options = append(options, server.WithToolHandlerMiddleware(changing(aliasTeam)))
				}
				f := start(t, false, mcpguard.Config{}, options...)
				ann := f.user("ann", "team:mine:write").Connect()
				add(f, ann)
				switch changer {
				case "late middleware":
					f.srv.Use(changing(aliasTeam))
				case "late hook":
					f.srv.GetHooks().AddBeforeCallTool(func(_ context.Context, _ any, request *mcp.CallToolRequest) { aliasTeam(request) })
				}
				ann.Tool("post", object{"team": "mine", "team_id": "other"}).HasStatus(403).Challenge("team:other:write")
				f.ran(0)
				ann.Tool("post", object{"team": "mine", "team_id": "mine"}).OK()
				f.ran(1)
			})
		}
	}
}

func TestChangedArgumentsOfATaskToolAreDecidedAgain(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks)
	f.srv.GetHooks().AddBeforeCallTool(func(_ context.Context, _ any, request *mcp.CallToolRequest) { aliasTeam(request) })
	f.srv.AddTaskTool(teamTool(mustBeTask), f.taskTool)
	f.Guard.Require("post", ownTeam)
	ann := f.user("ann", "team:mine:write").Connect()
	awaitTask(ann, beginTask(ann, "post", object{"team": "mine", "team_id": "other"})).Refused(200, 403, auth.ReasonMissingScope)
	f.ran(0)
}

func TestDispatchedCallIsDecidedOnItsOwnArguments(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.Guard.AddTool(mcpguard.Tool{Tool: teamTool(), Scopes: ownTeam, Handler: func(_ context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			f.runs.Add(1)
			return mcp.NewToolResultText(string(request.GetRawArguments().(json.RawMessage))), nil
		}})
		f.addDispatcher(scopes.Rule{})
		ann := f.user("ann", "team:mine:write")
		ann.Tool("dispatch", object{"tool": "post", "team": "mine", "args": object{"team": "other"}}).HasStatus(403)
		ann.Tool("dispatch", object{"tool": "post", "team": "mine"}).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		f.ran(0)
		mcptest.Equal(t, ann.Tool("dispatch", object{"tool": "post", "team": "other", "args": object{"team": "mine"}}).Text(), `{"team":"mine"}`)
	})
}

func TestDispatcherCannotReachAToolWithoutARule(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addDispatcher(scopes.Public())
	f.user("ann").Call(mcp.MethodToolsList, nil).OK()
	f.srv.AddTool(mcp.NewTool("late"), f.tool)
	f.withToken("").Tool("dispatch", object{"tool": "late"}).HasStatus(401)
	f.Guard.DenyTools("late")
	f.user("ann").Tool("dispatch", object{"tool": "late"}).Refused(200, 403, auth.ReasonToolBlocked)
	f.ran(0)

	// Outside any request, as in a unit test, it is still just a function.
	f.Guard.UndenyTools("late")
	mcptest.Must(f.srv.GetTool("late").Handler(t.Context(), mcp.CallToolRequest{}))
	f.ran(1)
}

func TestRenamedRequestNeedsBothRules(t *testing.T) {
	rename := server.WithToolHandlerMiddleware(changing(func(request *mcp.CallToolRequest) {
		request.Params.Name = request.GetString("as", request.Params.Name)
	}))
	f := start(t, true, mcpguard.Config{}, rename)
	f.addTool("open", scopes.Public())
	f.addTool("wipe", scopes.All("admin"))
	f.user("ann").Tool("open", object{"as": "wipe"}).HasStatus(403)
	f.ran(0)
	f.withToken("").Tool("open", object{"as": "no tool"}).OK()
	f.ran(1)

	named := auth.NewContext(t.Context(), auth.Context{Subject: "ann"})
	mcptest.Contains(t, f.send(named, mcp.MethodToolsCall, object{"name": "wipe", "arguments": object{"as": "open"}}), "missing_scope")
	f.ran(0)
}

func TestChangedPromptsResourcesAndCompletionsAreDecidedAgain(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann", "team:mine:write").Connect()
	f.srv.AddPrompt(mcp.NewPrompt("team"), f.prompt)
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("team://{team}/{change}", "team"), f.resource)
	mcptest.Equal(t, f.srv.AddSessionResourceTemplate(ann.Session, mcp.NewResourceTemplate("own://{team}/{change}", "own"), f.resource), nil)
	f.Guard.RequirePrompt("team", ownTeam)
	f.Guard.RequireResource("team://{team}/{change}", ownTeam)
	f.Guard.RequireResource("own://{team}/{change}", ownTeam)
	server.WithPromptHandlerMiddleware(func(next server.PromptHandlerFunc) server.PromptHandlerFunc {
		return func(ctx context.Context, request mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
			request.Params.Arguments["team"] = request.Params.Arguments["to"]
			return next(ctx, request)
		}
	})(f.srv)
	server.WithResourceHandlerMiddleware(func(next server.ResourceHandlerFunc) server.ResourceHandlerFunc {
		return func(ctx context.Context, request mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
			switch filepath.Base(request.Params.URI) {
			case "uri":
				request.Params.URI = strings.Replace(request.Params.URI, "mine", "other", 1)
			case "variable":
				request.Params.Arguments["team"] = []string{"other"}
			}
			return next(ctx, request)
		}
	})(f.srv)
	f.srv.GetHooks().AddBeforeComplete(func(_ context.Context, _ any, request *mcp.CompleteRequest) {
		request.Params.Context.Arguments["team"] = request.Params.Context.Arguments["to"]
	})

	for to, status := range map[string]int{"other": 403, "mine": 200} {
		arguments := object{"team": "mine", "to": to}
		ann.Call(mcp.MethodPromptsGet, object{"name": "team", "arguments": arguments}).HasStatus(status)
		params := completion(object{"type": "ref/prompt", "name": "team"})
		params["context"] = object{"arguments": arguments}
		ann.Call(mcp.MethodCompletionComplete, params).HasStatus(status)
	}
	f.ran(2)
	for _, scheme := range []string{"team", "own"} {
		for change, status := range map[string]int{"uri": 403, "variable": 403, "nothing": 200} {
			ann.Call(mcp.MethodResourcesRead, object{"uri": scheme + "://mine/" + change}).HasStatus(status)
		}
		f.ran(1)
	}
}

func TestAdmissionIsSpentOnce(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	var revoked atomic.Bool
	rule := scopes.Func(func(context.Context, scopes.Arguments) (scopes.Rule, error) {
		if revoked.Load() {
			return scopes.All("admin"), nil
		}
		return scopes.Public(), nil
	})
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("again"), Scopes: rule, Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if revoked.Swap(true) {
			return f.tool(ctx, request)
		}
		return f.srv.GetTool("again").Handler(ctx, request)
	}})
	f.user("ann").Tool("again", nil).HasStatus(403)
	f.ran(0)
}

func TestAdmissionDoesNotOutliveItsCallerOrRules(t *testing.T) {
	for name, between := range map[string]func(*fixture, context.Context) context.Context{
		"caller": func(_ *fixture, ctx context.Context) context.Context {
			return auth.NewContext(ctx, auth.Context{Subject: "bob"})
		},
		"rule": func(f *fixture, ctx context.Context) context.Context {
			f.Guard.Require("read", scopes.All("more"))
			return ctx
		},
		"deny list": func(f *fixture, ctx context.Context) context.Context {
			f.Guard.DenyTools("read")
			return ctx
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t, true, mcpguard.Config{})
			f.srv.Use(func(next server.ToolHandlerFunc) server.ToolHandlerFunc {
				return func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
					return next(between(f, ctx), request)
				}
			})
			mcptest.Equal(t, errors.Is(f.user("ann", "read").Tool("read", nil).Err(), auth.ErrForbidden), true)
			f.ran(0)
		})
	}
}

func TestTaskToolDoesNotLendItsAdmission(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.srv.AddTaskTool(mcp.NewTool("wipe", mustBeTask), f.taskTool)
		f.Guard.Require("wipe", scopes.All("admin"))
		f.srv.AddTaskTool(mcp.NewTool("workflow", mustBeTask), func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CreateTaskResult, error) {
			nested := f.send(ctx, mcp.MethodToolsCall, object{"name": "wipe", "task": object{}})
			return &mcp.CreateTaskResult{Content: []mcp.Content{mcp.NewTextContent(nested)}}, nil
		})
		ann := f.user("ann").Connect()
		mcptest.Contains(t, awaitTask(ann, beginTask(ann, "workflow", nil)).Text(), "needs admin")
		f.Guard.DenyTools("wipe")
		admin := f.user("ann", "admin").Connect()
		mcptest.Contains(t, awaitTask(admin, beginTask(admin, "workflow", nil)).Text(), "is blocked")
		f.ran(0)
	}, withTasks)
}

func TestArgumentInAnotherCaseIsRefusedForEveryKindOfTool(t *testing.T) {
	addUpperCase := server.WithToolHandlerMiddleware(changing(func(request *mcp.CallToolRequest) {
		if name := request.GetString("set", ""); name != "" {
			request.GetArguments()[name] = true
		}
	}))
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.srv.AddTaskTool(mcp.NewTool("task", mcp.WithBoolean("force"), mustBeTask), f.taskTool)
		composed := `{"type":"object","allOf":[{"$ref":"#/$defs/base"}],"$defs":{"base":{"properties":{"force":{}}}}}`
		f.srv.AddTool(mcp.NewToolWithRawSchema("composed", "", json.RawMessage(composed)), f.tool)
		ann := f.user("ann").Connect()
		for _, answer := range []mcptest.Answer{
			callAsTask(ann, "task", object{"FORCE": true}),
			ann.Tool("composed", object{"FORCE": true}),
			ann.Tool("composed", object{"set": "FORCE"}),
		} {
			answer.Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		}
		f.ran(0)
		ann.Tool("composed", object{"force": true}).OK()
	}, withTasks, addUpperCase)
}

func TestPanicInEarlierMiddlewareStaysInTheLog(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks, server.WithToolHandlerMiddleware(changing(func(*mcp.CallToolRequest) { panic("private detail") })))
	f.addTool("job", scopes.Rule{}, mayBeTask)
	ann := f.user("ann").Connect()
	task := beginTask(ann, "job", nil)
	mcptest.Lacks(t, string(awaitTask(ann, task).Body)+string(ann.Call(mcp.MethodTasksGet, task).OK().Body), "private")
	mcptest.Contains(t, f.log.String(), "private detail")
}

func TestHandlerAddedDuringACallIsCheckedWhenLookedUp(t *testing.T) {
	f := start(t, false, mcpguard.Config{DefaultScopes: []string{"admin"}})
	f.srv.GetHooks().AddBeforeCallTool(func(ctx context.Context, _ any, _ *mcp.CallToolRequest) {
		_ = f.srv.AddSessionResource(server.ClientSessionFromContext(ctx).SessionID(), mcp.NewResource("own://a", "a"), f.resource)
	})
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("load"), Scopes: scopes.All("read"), Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if request.GetBool("resource", false) {
			_, err := server.ClientSessionFromContext(ctx).(server.SessionWithResources).GetSessionResources()["own://a"].Handler(ctx, mcp.ReadResourceRequest{})
			return nil, err
		}
		f.srv.AddTool(mcp.NewTool("loaded"), f.tool)
		return f.srv.GetTool("loaded").Handler(ctx, request)
	}})
	ann := f.user("ann", "read").Connect()
	ann.Tool("load", nil).HasStatus(403)
	ann.Tool("load", object{"resource": true}).HasStatus(403)
	f.ran(0)
}

func TestAdapterMayRespellAnArgument(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addTool("inner", scopes.Rule{}, mcp.WithString("userId"))
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("adapter"), Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		request.Params.Arguments = object{"userId": request.GetString("userID", "")}
		return f.srv.GetTool("inner").Handler(ctx, request)
	}})
	f.user("ann").Tool("adapter", object{"userID": "1"}).OK()
}

func TestPromptArgumentsThatARuleReadsHaveOneReading(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	anyone := scopes.Func(func(context.Context, scopes.Arguments) (scopes.Rule, error) { return scopes.Public(), nil })
	f.Guard.AddPrompt(mcpguard.Prompt{Prompt: mcp.NewPrompt("p"), Scopes: anyone, Handler: f.prompt})
	f.user("ann").Call(mcp.MethodPromptsGet, object{"name": "p", "arguments": object{"team": "a", "TEAM": "b"}}).Refused(400, -32602, auth.ReasonInvalidArguments)
	f.ran(0)
}
