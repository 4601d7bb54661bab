package mcpgo_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestTaskToolsObeyRequire(t *testing.T) {
	f := start(t, true, mcpguard.Config{}, withTasks)
	f.srv.AddTaskTool(mcp.NewTool("job", mustBeTask), func(context.Context, mcp.CallToolRequest) (*mcp.CreateTaskResult, error) {
		f.runs.Add(1)
		panic("private detail")
	})
	f.Guard.Require("job", scopes.All("admin"))
	f.user("ann").Call(mcp.MethodToolsCall, object{"name": "job", "task": object{}}).HasStatus(403)
	f.user("ann", "admin").Call(mcp.MethodToolsCall, object{"name": "job", "task": object{}, "requestState": "forged"}).HasStatus(400)
	ungated := f.srv.HandleMessage(t.Context(), []byte(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"job","task":{}}}`))
	mcptest.Contains(t, fmt.Sprint(ungated), "authentication required")
	f.ran(0)

	ann := f.user("ann", "admin")
	task := object{"taskId": startTask(ann, object{}).TaskId}
	inSession(ann).Call(mcp.MethodTasksResult, task).Refused(200, -32603, "internal_error")
	text := string(ann.Call(mcp.MethodTasksGet, task).OK().Body) + string(inSession(ann).Call(mcp.MethodTasksList, nil).OK().Body)
	mcptest.Lacks(t, text, "private")
}

func TestDefaultCoversATaskTool(t *testing.T) {
	config := mcpguard.Config{DefaultScopes: []string{"write", "more"}, ReadOnlyScopes: []string{"look"}}
	inBothVersions(t, config, func(_ *testing.T, f *fixture) {
		reader := f.user("ann", "look", "read").Connect()
		f.srv.AddTaskTool(mcp.NewTool("task", mustBeTask), f.taskTool)
		callAsTask(reader, "task", nil).HasStatus(403)
		f.ran(0)
	}, withTasks)
}

func TestRemoveTakesTaskToolsAndNotificationHandlers(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks, server.WithPaginationLimit(1))
	f.srv.AddTaskTool(mcp.NewTool("task", mustBeTask), f.taskTool)
	mcptest.Equal(t, f.Guard.Definitions()[1], mcpguard.Definition{Kind: "tool", Name: "task", Rule: "any caller"})
	f.Guard.Require("task", scopes.All("admin"))
	f.Guard.AddNotification(mcpguard.Notification{Method: "acme/n", Scopes: scopes.All("admin"), Handler: f.notification})
	stream := f.user("ann").Connect().Listen()

	f.Guard.RemoveTool("task")
	stream.Expect(mcp.MethodNotificationToolsListChanged)
	f.Guard.RemoveTool("read")
	f.Guard.RemoveNotification("acme/n")
	mcptest.Equal(t, len(f.Guard.Definitions()), 0)
	mcptest.Lacks(t, f.withToken("").Tool("read", nil).Challenge(), "scope=")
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

func TestToolThatATaskToolCallsIsChecked(t *testing.T) {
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

func TestArgumentInAnotherCaseIsRefusedForATaskTool(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(_ *testing.T, f *fixture) {
		f.srv.AddTaskTool(mcp.NewTool("task", mcp.WithBoolean("force"), mustBeTask), f.taskTool)
		callAsTask(f.user("ann").Connect(), "task", object{"FORCE": true}).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		f.ran(0)
	}, withTasks)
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

func TestPanicInEarlierMiddlewareStaysInTheLog(t *testing.T) {
	f := start(
		t,
		false,
		mcpguard.Config{},
		withTasks,
		server.WithToolHandlerMiddleware(changing(func(*mcp.CallToolRequest) { panic("private detail") })),
	)
	f.addTool("job", scopes.Rule{}, mayBeTask)
	ann := f.user("ann").Connect()
	task := beginTask(ann, "job", nil)
	mcptest.Lacks(t, string(awaitTask(ann, task).Body)+string(ann.Call(mcp.MethodTasksGet, task).OK().Body), "private")
	mcptest.Contains(t, f.log.String(), "private detail")
}
