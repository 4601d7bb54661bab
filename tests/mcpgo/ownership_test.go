package mcpgo_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/scopes"
)

var withTasks = server.WithTaskCapabilities(true, true, true)

// addTaskTool adds "job", which waits for the channel and then does what it holds.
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

// inSession returns the same caller with a session of the older era.
func inSession(c mcptest.Client) mcptest.Client {
	c.V2026 = false
	return c.Connect()
}

func TestTasksBelongToTheirCaller(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		orders := f.addTaskTool()
		f.user("bob").Connect().Call(mcp.MethodToolsCall, object{"name": "job", "task": object{}}).HasStatus(403)
		f.ran(0)

		ann := f.user("ann", "read").Connect()
		annElsewhere, bob := inSession(ann), inSession(f.user("bob", "read"))
		annHears, bobHears := annElsewhere.Listen(), bob.Listen()
		task := object{"taskId": startTask(ann, object{}).TaskId}
		for _, stranger := range []mcptest.Client{f.user("bob", "read").Connect(), f.as(guardtest.Caller{Subject: "ann", Tenant: "other"}).Connect()} {
			stranger.Call(mcp.MethodTasksGet, task).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
			stranger.Call(mcp.MethodTasksCancel, task).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		}
		bob.Call(mcp.MethodTasksResult, task).Invalid(false, -32602, auth.ReasonInvalidArguments)
		f.user("ann").Connect().Call(mcp.MethodTasksGet, task).Refused(403, 403, auth.ReasonMissingScope)
		id := task["taskId"].(string)
		mcptest.Lacks(t, string(bob.Call(mcp.MethodTasksList, nil).OK().Body), id)
		mcptest.Contains(t, string(annElsewhere.Call(mcp.MethodTasksList, nil).OK().Body), id)
		mcptest.Contains(t, string(ann.Call(mcp.MethodTasksGet, task).OK().Result), `"working"`)

		orders <- "the outcome"
		mcptest.Contains(t, annHears.Expect(mcp.MethodNotificationTasksStatus), id)
		mcptest.Equal(t, annElsewhere.Call(mcp.MethodTasksResult, task).Text(), "the outcome")
		if f.v2026 {
			mcptest.Contains(t, string(ann.Call(mcp.MethodTasksGet, task).OK().Result), `"completed"`, "the outcome")
		}

		// A second task's status comes after the first's has gone to every session.
		mcptest.Contains(t, string(ann.Call(mcp.MethodTasksCancel, object{"taskId": startTask(ann, object{}).TaskId}).OK().Result), `"cancelled"`)
		f.srv.SendNotificationToAllClients(mcp.MethodNotificationToolsListChanged, nil)
		bobHears.Expect(mcp.MethodNotificationToolsListChanged)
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

func TestAPanicOrRefusalInATaskFailsOnlyTheTask(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks)
	orders := f.addTaskTool()
	orders <- "panic"
	ann := f.user("ann", "read").Connect()
	mcptest.Equal(t, ann.Call(mcp.MethodTasksResult, object{"taskId": startTask(ann, object{}).TaskId}).Error.Message, "internal error")
	orders <- "check"
	ann.Call(mcp.MethodTasksResult, object{"taskId": startTask(ann, object{}).TaskId}).Refused(200, 403, auth.ReasonMissingScope)
}

func TestTaskToolsObeyRequire(t *testing.T) {
	f := start(t, true, mcpguard.Config{}, withTasks)
	f.srv.AddTaskTool(mcp.NewTool("job", mcp.WithTaskSupport(mcp.TaskSupportRequired)), func(context.Context, mcp.CallToolRequest) (*mcp.CreateTaskResult, error) {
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
	mcptest.Lacks(t, string(ann.Call(mcp.MethodTasksGet, task).OK().Body)+string(inSession(ann).Call(mcp.MethodTasksList, nil).OK().Body), "private")
}

func TestTasksAreBounded(t *testing.T) {
	f := start(t, true, mcpguard.Config{}, withTasks)
	close(f.addTaskTool())
	ann := f.user("ann", "read")
	mcptest.Equal(t, *startTask(ann, object{}).TTL, time.Hour.Milliseconds())
	mcptest.Equal(t, *startTask(ann, object{"ttl": 1 << 50}).TTL, 24*time.Hour.Milliseconds())
	ann.Call(mcp.MethodToolsCall, object{"name": "read", "task": object{}}).OK() // No task comes of it, so it takes no place.
	for range 498 {
		startTask(ann, object{"ttl": 60_000})
	}
	ann.Call(mcp.MethodToolsCall, object{"name": "job", "task": object{}}).Refused(429, 429, auth.ReasonRateLimited)
	startTask(f.user("bob", "read"), object{})
	f.Advance(time.Minute)
	startTask(ann, object{})
}

func TestUpdatesReachOnlyTheTenantsReaders(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		var bobLostAccess atomic.Bool
		f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{
			Template: mcp.NewResourceTemplate("app://{app}", "app"), Scopes: scopes.All("read"), Handler: f.resource,
			Target: func(_ context.Context, caller auth.Context, arguments scopes.Arguments) (scopes.Rights, error) {
				app, err := arguments.String("app")
				if app == "one" && caller.Subject == "bob" && bobLostAccess.Load() {
					return scopes.Rights{}, err
				}
				return scopes.Rights{Scopes: []string{"read"}}, err
			},
		})
		ann := f.user("ann", "read").Connect().Listen("app://one", "app://last")
		bob := f.user("bob", "read").Connect().Listen("app://one", "app://last")
		carol := f.user("carol", "read").Connect().Listen("app://last")
		foreigner := f.as(guardtest.Caller{Subject: "ann", Tenant: "other", Scopes: []string{"read"}}).Connect().Listen("app://one", "app://last")
		bobLostAccess.Store(true)

		mcptest.Equal(t, f.Guard.ResourceUpdated(f.tenantContext("acme"), "app://one"), nil)
		for _, id := range []string{"acme", "other"} {
			mcptest.Equal(t, f.Guard.ResourceUpdated(f.tenantContext(id), "app://last"), nil)
		}
		first := ann.Expect(mcp.MethodNotificationResourceUpdated)
		mcptest.Contains(t, first, "app://one")
		mcptest.Equal(t, strings.Contains(first, `subscriptionId":1`), f.v2026)
		for _, stream := range []mcptest.Stream{ann, bob, carol, foreigner} {
			mcptest.Contains(t, stream.Expect(mcp.MethodNotificationResourceUpdated), "app://last")
		}

		f.srv.SendNotificationToAllClients(mcp.MethodNotificationResourceUpdated, object{"uri": "app://one"})
		f.srv.SendNotificationToAllClients(mcp.MethodNotificationToolsListChanged, nil)
		foreigner.Expect(mcp.MethodNotificationToolsListChanged)
		mcptest.Contains(t, f.Guard.ResourceUpdated(t.Context(), "app://one").Error(), "needs a tenant")
	})
}

func TestUnsubscribeAndTheLimitOfSubscriptions(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann").Connect()
	var uris []string
	for i := range 100 {
		uris = append(uris, fmt.Sprint("doc://", i))
	}
	stream := ann.Listen(uris...)
	ann.Call(mcp.MethodResourcesSubscribe, object{"uri": "doc://more"}).Refused(200, -32602, auth.ReasonInvalidArguments)
	ann.Call(mcp.MethodResourcesUnsubscribe, object{"uri": "doc://0"}).OK()
	bob := f.user("bob").Connect()
	long := "doc://" + strings.Repeat("x", 8000)
	bob.Listen(long+"1", long+"2")
	bob.Call(mcp.MethodResourcesSubscribe, object{"uri": long + "3"}).Refused(200, -32602, auth.ReasonInvalidArguments)
	for _, uri := range []string{"doc://0", "doc://more", "doc://1"} {
		mcptest.Equal(t, f.Guard.ResourceUpdated(f.tenantContext("acme"), uri), nil)
	}
	mcptest.Contains(t, stream.Expect(mcp.MethodNotificationResourceUpdated), `"doc://1"`)
}

func TestRequestStateIsSealed(t *testing.T) {
	keys := configFrom(t, "MCP_ENCRYPTION_KEYS="+secrets.NewKey())
	f := start(t, true, keys)
	addAsk := func(f *fixture, name string) {
		f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool(name), Handler: func(_ context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			if request.Params.RequestState == "" {
				return server.NewInputRequestBuilder("private state").ToolResult(), nil
			}
			f.runs.Add(1)
			return mcp.NewToolResultText(request.Params.RequestState), nil
		}})
	}
	addAsk(f, "ask")
	addAsk(f, "other")
	f.srv.AddPrompt(mcp.NewPrompt("ask"), f.prompt)
	f.srv.AddResource(mcp.NewResource("doc://one", "one"), f.resource)
	ann := f.user("ann")
	var asked struct{ RequestState string }
	ann.Tool("ask", json.RawMessage(`{"a":1,"b":2}`)).Decode(&asked)
	mcptest.Lacks(t, asked.RequestState, "private")
	retry := func(c mcptest.Client, name, arguments, state string) mcptest.Answer {
		return c.Call(mcp.MethodToolsCall, object{"name": name, "arguments": json.RawMessage(arguments), "requestState": state})
	}
	for _, answer := range []mcptest.Answer{
		retry(f.user("bob"), "ask", `{"a":1,"b":2}`, asked.RequestState),
		retry(ann, "other", `{"a":1,"b":2}`, asked.RequestState),
		retry(ann, "ask", `{"a":1,"b":3}`, asked.RequestState),
		retry(ann, "ask", `{"a":1,"b":2}`, "private state"),
		ann.Call(mcp.MethodPromptsGet, object{"name": "ask", "requestState": asked.RequestState}),
		ann.Call(mcp.MethodResourcesRead, object{"uri": "doc://one", "requestState": asked.RequestState}),
	} {
		answer.Refused(400, -32602, auth.ReasonInvalidArguments)
	}
	f.ran(0)

	replica := start(t, true, mcpguard.Config{Mode: mcpguard.ModeOAuth, OAuth: f.Issuer.Config(), EncryptionKeys: []string{secrets.NewKey(), keys.EncryptionKeys[0]}})
	addAsk(replica, "ask")
	mcptest.Equal(t, retry(replica.withToken(ann.Token), "ask", `{"b":2,"a":1}`, asked.RequestState).Text(), "private state")
	f.Advance(15 * time.Minute)
	retry(ann, "ask", `{"a":1,"b":2}`, asked.RequestState).HasStatus(400)
	f.ran(0)
}
