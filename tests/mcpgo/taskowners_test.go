package mcpgo_test

import (
	"context"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// addTaskTool adds "job", which waits for "check", "panic" or the text of its result on the channel.
func (f *fixture) addTaskTool() chan<- string {
	orders := make(chan string, 1)
	f.Guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool("job", mcp.WithTaskSupport(mcp.TaskSupportOptional)), Scopes: scopes.All("read"),
		Handler: func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			f.runs.Add(1)
			select {
			case <-ctx.Done():
				return nil, ctx.Err()
			case order := <-orders:
				if order == "check" {
					return nil, scopes.Check(ctx, "more")
				}
				if order == "panic" {
					panic("private detail")
				}
				return mcp.NewToolResultText(order), nil
			}
		},
	})
	return orders
}

func startTask(c mcptest.Client, task object) (created mcp.Task) {
	var result struct{ Task mcp.Task }
	c.Call(mcp.MethodToolsCall, object{"name": "job", "task": task}).Decode(&result)
	return result.Task
}

func TestTasksBelongToTheirCaller(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		orders := f.addTaskTool()
		f.user("bob").Connect().Call(mcp.MethodToolsCall, object{"name": "job", "task": object{}}).HasStatus(403)
		f.ran(0)

		ann := f.user("ann", "read").Connect()
		annElsewhere := inSession(ann)
		bob := inSession(f.user("bob", "read"))
		annStream := annElsewhere.Listen()
		bobStream := bob.Listen()
		task := object{"taskId": startTask(ann, object{}).TaskId}
		for _, other := range []mcptest.Client{
			f.user("bob", "read").Connect(),
			f.as(guardtest.Caller{Subject: "ann", Tenant: "other"}).Connect(),
		} {
			other.Call(mcp.MethodTasksGet, task).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
			other.Call(mcp.MethodTasksCancel, task).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		}
		bob.Call(mcp.MethodTasksResult, task).Invalid(false, -32602, auth.ReasonInvalidArguments)
		f.user("ann").Connect().Call(mcp.MethodTasksGet, task).Refused(403, 403, auth.ReasonMissingScope)
		id := task["taskId"].(string)
		mcptest.Lacks(t, string(bob.Call(mcp.MethodTasksList, nil).OK().Body), id)
		mcptest.Contains(t, string(annElsewhere.Call(mcp.MethodTasksList, nil).OK().Body), id)
		mcptest.Contains(t, string(ann.Call(mcp.MethodTasksGet, task).OK().Result), `"working"`)

		orders <- "the outcome"
		mcptest.Contains(t, annStream.Expect(mcp.MethodNotificationTasksStatus), id)
		mcptest.Equal(t, annElsewhere.Call(mcp.MethodTasksResult, task).Text(), "the outcome")
		if f.v2026 {
			mcptest.Contains(t, string(ann.Call(mcp.MethodTasksGet, task).OK().Result), `"completed"`, "the outcome")
		}

		// A second task's status comes after the first's has gone to every session.
		text := string(ann.Call(mcp.MethodTasksCancel, object{"taskId": startTask(ann, object{}).TaskId}).OK().Result)
		mcptest.Contains(t, text, `"cancelled"`)
		f.srv.SendNotificationToAllClients(mcp.MethodNotificationToolsListChanged, nil)
		bobStream.Expect(mcp.MethodNotificationToolsListChanged)
	}, withTasks)
}

func TestTasksNeedASessionBefore2026(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks)
	f.addTaskTool()
	ann := f.user("ann", "read")
	ann.Call(mcp.MethodToolsCall, object{"name": "job", "task": object{}}).Refused(400, -32600, "session_required")
	ann.Call(mcp.MethodTasksList, nil).Refused(400, -32600, "session_required")
	f.ran(0)
}

func TestAnonymousCallerCannotStartATask(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(_ *testing.T, f *fixture) {
		f.addTool("open", scopes.Public(), mayBeTask)
		callAsTask(f.withToken(""), "open", nil).HasStatus(401)
		f.ran(0)
	}, withTasks)
}

func TestTaskBelongsToItsCallerInStatelessMode(t *testing.T) {
	f := start(t, false, configFrom(t, "MCP_SESSION_MODE=Stateless"), withTasks)
	f.addTool("job", scopes.Rule{}, mayBeTask)
	ann := f.user("ann")
	task := beginTask(ann, "job", nil)
	mcptest.Equal(t, ann.Call(mcp.MethodTasksResult, task).Text(), "ran")
	f.user("bob").Call(mcp.MethodTasksResult, task).Refused(200, -32602, auth.ReasonInvalidArguments)
}

func TestSecondIssuerSharesTasksOnlyAsAnAlias(t *testing.T) {
	first := guardtest.NewIssuer(t)
	second := guardtest.NewIssuer(t)
	ann := guardtest.Caller{Subject: "ann", Tenant: "acme", Scopes: []string{"read"}}
	for setting, shares := range map[string]bool{"OAUTH_OTHER_ISSUERS": false, "OAUTH_ISSUER_ALIASES": true} {
		t.Run(setting, func(t *testing.T) {
			config := configFrom(t, "MCP_AUTH_MODE=oauth", "OAUTH_AUDIENCE=guardtest", "OAUTH_ISSUER_URL="+first.URL, setting+"="+second.URL)
			f := start(t, false, config, withTasks)
			f.addTaskTool()
			owner := f.withToken(first.Token(ann)).Connect()
			namesake := f.withToken(second.Token(ann)).Connect()
			task := object{"taskId": startTask(owner, object{}).TaskId}
			mcptest.Equal(t, namesake.Call(mcp.MethodTasksGet, task).Err() == nil, shares)
			owner.Call(mcp.MethodTasksCancel, task).OK()
		})
	}
}

func TestAPanicOrRefusalInATaskFailsOnlyTheTask(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks)
	orders := f.addTaskTool()
	orders <- "panic"
	ann := f.user("ann", "read").Connect()
	mcptest.Equal(t, ann.Call(mcp.MethodTasksResult, object{"taskId": startTask(ann, object{}).TaskId}).Error.Message, "internal error")
	orders <- "check"
	ann.Call(mcp.MethodTasksResult, object{"taskId": startTask(ann, object{}).TaskId}).Refused(200, 403, auth.ReasonMissingScope)
}

func TestTasksAreBounded(t *testing.T) {
	f := start(t, true, mcpguard.Config{}, withTasks)
	close(f.addTaskTool())
	ann := f.user("ann", "read")
	mcptest.Equal(t, *startTask(ann, object{}).TTL, time.Hour.Milliseconds())
	mcptest.Equal(t, *startTask(ann, object{"ttl": 1 << 50}).TTL, 24*time.Hour.Milliseconds())
	ann.Call(mcp.MethodToolsCall, object{"name": "read", "task": object{}}).OK() // This starts no task, so it does not count.
	for range 498 {
		startTask(ann, object{"ttl": 60_000})
	}
	ann.Call(mcp.MethodToolsCall, object{"name": "job", "task": object{}}).Refused(429, 429, auth.ReasonRateLimited)
	startTask(f.user("bob", "read"), object{})
	f.Advance(time.Minute)
	startTask(ann, object{})
}
