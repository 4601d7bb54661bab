package tasks_test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

type object = mcpclient.Object

// fixture is a guarded server whose tools may all run as tasks.
type fixture struct {
	*guardtest.Server
	t   *testing.T
	srv *server.MCPServer
	ran chan bool
	// demoted takes away most rights on the app "hr".
	demoted atomic.Bool
}

func start(t *testing.T) *fixture {
	f := &fixture{t: t, srv: server.NewMCPServer("test", "1", server.WithTaskCapabilities(true, true, true)), ran: make(chan bool, 8)}
	f.Server = guardtest.NewServer(t, f.srv, mcpguard.Config{})
	f.add("open", scopes.Rule{}, nil)
	f.add("any", scopes.Any("a", "b"), nil)
	f.add("all", scopes.All("a", "b"), nil)
	f.add("lenient", scopes.Rule{}, func(context.Context, auth.Context, scopes.Arguments) (scopes.Rights, error) {
		return scopes.Rights{CanManage: true}, nil
	})
	f.add("unnamed", scopes.Rule{}, func(_ context.Context, _ auth.Context, arguments scopes.Arguments) (scopes.Rights, error) {
		app, err := arguments.String("app")
		return scopes.Rights{CanManage: app != "hr" || !f.demoted.Load()}, err
	})
	actions := map[string]scopes.Rule{"look": scopes.All("a").ReadOnly(), "audit": scopes.All("b").ReadOnly(), "edit": scopes.All("a")}
	f.add("named", scopes.ByArgument("action", actions), func(context.Context, auth.Context, scopes.Arguments) (scopes.Rights, error) {
		if f.demoted.Load() {
			return scopes.Rights{Target: "hr", Scopes: []string{"a"}}, nil
		}
		return scopes.Rights{Target: "hr", Scopes: []string{"a", "b"}, CanManage: true}, nil
	})
	return f
}

func (f *fixture) add(name string, needs scopes.Rule, target scopes.Resolver) {
	f.Guard.AddTool(mcpguard.Tool{Tool: taskTool(name), Scopes: needs, Target: target, Handler: func(context.Context, mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		f.ran <- true
		return mcp.NewToolResultText("ran"), nil
	}})
}

func taskTool(name string) mcp.Tool {
	return mcp.NewTool(name, mcp.WithTaskSupport(mcp.TaskSupportOptional))
}

func (f *fixture) ann(held ...string) mcptest.Client {
	token := f.Issuer.Token(guardtest.Caller{Subject: "ann", Tenant: "acme", Scopes: held})
	return mcptest.Client{T: f.t, Client: mcpclient.Client{URL: f.URL, Token: token}}.Connect()
}

// as names a caller for a message in process.
func (f *fixture) as(ctx context.Context, subject string, held ...string) context.Context {
	return auth.NewContext(ctx, auth.Context{Subject: subject, TenantID: "acme", Issuer: f.Issuer.URL, Scopes: held})
}

func (f *fixture) send(ctx context.Context, method mcp.MCPMethod, params object) []byte {
	request := mcptest.Must(json.Marshal(object{"jsonrpc": "2.0", "id": rand.Text(), "method": method, "params": params}))
	return mcptest.Must(json.Marshal(f.srv.HandleMessage(ctx, request)))
}

func (f *fixture) call(ctx context.Context, name string, arguments object) {
	f.send(ctx, mcp.MethodToolsCall, object{"name": name, "arguments": arguments})
}

// spawn starts a task in process, waits until its handler runs, and returns the params that name it.
func (f *fixture) spawn(ctx context.Context, name string, arguments object) object {
	var created struct{ Result mcp.CreateTaskResult }
	_ = json.Unmarshal(f.send(ctx, mcp.MethodToolsCall, object{"name": name, "arguments": arguments, "task": object{}}), &created)
	<-f.ran
	return object{"taskId": created.Result.Task.TaskId}
}

// export runs do to its end as a task of ann's with the scopes a and b, and returns the params that name it.
func (f *fixture) export(do func(*fixture, context.Context)) object {
	f.Guard.AddTool(mcpguard.Tool{Tool: taskTool("export"), Handler: func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		do(f, ctx)
		return mcp.NewToolResultText("salaries"), nil
	}})
	ann := f.ann("a", "b")
	var created mcp.CreateTaskResult
	ann.Call(mcp.MethodToolsCall, object{"name": "export", "task": object{}}).Decode(&created)
	task := object{"taskId": created.Task.TaskId}
	mcptest.Equal(f.t, ann.Call(mcp.MethodTasksResult, task).Text(), "salaries")
	return task
}

// readOther reads a task that the context's task did not start.
func (f *fixture) readOther(ctx context.Context, name string, arguments object) {
	outside := f.srv.WithContext(f.as(f.t.Context(), "ann", "a", "b"), server.NewInProcessSession("elsewhere", nil))
	task := f.spawn(outside, name, arguments)
	f.send(f.srv.WithContext(ctx, server.ClientSessionFromContext(outside)), mcp.MethodTasksResult, task)
}

func isForbidden(t *testing.T, answer mcptest.Answer) {
	t.Helper()
	mcptest.Equal(t, errors.Is(answer.Err(), auth.ErrForbidden), true)
	mcptest.Lacks(t, string(answer.Body), "salaries")
}

func TestTaskNeedsEveryScopeThatItsWorkNeeded(t *testing.T) {
	for name, do := range map[string]func(*fixture, context.Context){
		"all after any": func(f *fixture, ctx context.Context) {
			f.call(ctx, "any", nil)
			f.call(ctx, "all", nil)
		},
		"a task that it starts": func(f *fixture, ctx context.Context) { f.spawn(ctx, "all", nil) },
		"a task that it reads":  func(f *fixture, ctx context.Context) { f.readOther(ctx, "all", nil) },
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			task := f.export(do)
			isForbidden(t, f.ann("a").Call(mcp.MethodTasksResult, task))
		})
	}
}

func TestTaskNeedsEveryRightThatItsWorkNeeded(t *testing.T) {
	hr := object{"app": "hr"}
	for name, do := range map[string]func(*fixture, context.Context){
		"a second unnamed target": func(f *fixture, ctx context.Context) {
			f.call(ctx, "unnamed", object{"app": "wiki"})
			f.call(ctx, "unnamed", hr)
		},
		"a second resolver": func(f *fixture, ctx context.Context) {
			f.call(ctx, "lenient", hr)
			f.call(ctx, "unnamed", hr)
		},
		"a second scope": func(f *fixture, ctx context.Context) {
			f.call(ctx, "named", object{"action": "look"})
			f.call(ctx, "named", object{"action": "audit"})
		},
		"a write after a read": func(f *fixture, ctx context.Context) {
			f.call(ctx, "named", object{"action": "look"})
			f.call(ctx, "named", object{"action": "edit"})
		},
		"a task that it starts": func(f *fixture, ctx context.Context) { f.spawn(ctx, "unnamed", hr) },
		"a task that it reads":  func(f *fixture, ctx context.Context) { f.readOther(ctx, "unnamed", hr) },
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			task := f.export(do)
			f.demoted.Store(true)
			isForbidden(t, f.ann("a", "b").Call(mcp.MethodTasksResult, task))
		})
	}
}

func TestTaskNeedsNothingThatItDidAsAnotherCaller(t *testing.T) {
	f := start(t)
	task := f.export(func(f *fixture, ctx context.Context) {
		service := f.as(ctx, "service", "a", "b")
		f.call(service, "all", nil)
		f.call(service, "unnamed", object{"app": "hr"})
	})
	mcptest.Equal(t, len(f.ran), 2)
	f.demoted.Store(true)
	mcptest.Equal(t, f.ann().Call(mcp.MethodTasksResult, task).Text(), "salaries")
}

func TestInProcessTaskNeedsEveryScopeThatItsCallerHeld(t *testing.T) {
	f := start(t)
	strong := f.as(t.Context(), "ann", "a", "b")
	task := f.spawn(strong, "open", nil)
	mcptest.Contains(t, string(f.send(strong, mcp.MethodTasksResult, task)), `"ran"`)
	mcptest.Contains(t, string(f.send(f.as(t.Context(), "ann", "a"), mcp.MethodTasksResult, task)), "insufficient")
}

func TestInProcessTaskNeedsTodaysRightsOnItsTarget(t *testing.T) {
	f := start(t)
	ann := f.as(t.Context(), "ann")
	task := f.spawn(ann, "unnamed", object{"app": "hr"})
	mcptest.Contains(t, string(f.send(ann, mcp.MethodTasksResult, task)), `"ran"`)
	f.demoted.Store(true)
	mcptest.Contains(t, string(f.send(ann, mcp.MethodTasksResult, task)), "may not manage")
}
