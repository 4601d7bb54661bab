package mcpgo_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// taskEnds returns an option whose hook reports the end of each task, after its status has been queued.
func taskEnds() (server.ServerOption, <-chan server.TaskMetrics) {
	ended := make(chan server.TaskMetrics, 32)
	hooks := new(server.TaskHooks)
	hooks.AddOnTaskStatusChanged(func(_ context.Context, metrics server.TaskMetrics) {
		if metrics.Status.IsTerminal() {
			ended <- metrics
		}
	})
	return server.WithTaskHooks(hooks), ended
}

func (f *fixture) inSessionOf(other mcptest.Client, held ...string) mcptest.Client {
	c := f.user("ann", held...)
	c.Session = other.Session
	return c
}

func TestQueuedStatusAddsNoScopeToTheNextTask(t *testing.T) {
	hooks, ended := taskEnds()
	f := start(t, false, mcpguard.Config{}, withTasks, hooks)
	f.addTool("closed", scopes.All("admin"), mayBeTask)
	f.addTool("open", scopes.Rule{}, mayBeTask)
	strong := f.user("ann", "admin").Connect()
	beginTask(strong, "closed", nil)
	mcptest.Equal(t, (<-ended).SessionID, strong.Session)
	mcptest.Equal(t, awaitTask(f.user("ann"), beginTask(strong, "open", nil)).Text(), "ran")
}

func TestQueuedStatusSurvivesARefusedCall(t *testing.T) {
	hooks, ended := taskEnds()
	f := start(t, false, mcpguard.Config{}, withTasks, hooks)
	f.handle("refuse", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) { return "", scopes.Check(ctx, "more") })
	orders := f.addTaskTool()
	ann := f.user("ann", "read").Connect()
	task := beginTask(ann, "job", nil)
	close(orders)
	<-ended
	ann.Tool("refuse", nil).HasStatus(403)
	mcptest.Contains(t, string(ann.Call(mcp.MethodPing, nil).Body), task["taskId"].(string))
}

func TestWaitingResultHoldsBackNoOtherStatus(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks)
	orders := f.addTaskTool()
	waiting := f.untilWaiting()
	f.addTool("quick", scopes.Rule{}, mayBeTask)
	ann := f.user("ann", "read").Connect()
	stream := ann.Listen()
	slow := beginTask(ann, "job", nil)
	var waiter sync.WaitGroup
	defer waiter.Wait()
	defer close(orders)
	waiter.Go(func() { _, _ = ann.Client.Call(t.Context(), mcp.MethodTasksResult, slow) })
	<-waiting
	elsewhere := f.user("ann").Connect()
	for range 20 {
		task := beginTask(elsewhere, "quick", nil)
		mcptest.Contains(t, stream.Expect(mcp.MethodNotificationTasksStatus), task["taskId"].(string))
	}
}

func TestOwnerIsNotifiedWhenItsTaskExpires(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks)
	f.addExport(nil, func(ctx context.Context) error {
		<-ctx.Done()
		return ctx.Err()
	})
	stream := f.user("ann").Connect().Listen()
	f.user("ann").Connect().Call(mcp.MethodToolsCall, object{"name": "export", "task": object{"ttl": 1}}).OK()
	mcptest.Contains(t, stream.Expect(mcp.MethodNotificationTasksStatus), "cancelled")
}

func TestProgressNeedsTheScopesOfItsTask(t *testing.T) {
	f := start(t, false, mcpguard.Config{DefaultTaskTTL: time.Minute}, withTasks)
	proceed := make(chan bool)
	sent := make(chan bool)
	f.addExport(nil, func(ctx context.Context) error {
		err := scopes.Check(ctx, "admin")
		for range proceed {
			params := object{"progressToken": 7, "progress": 1, "message": "salaries"}
			sent <- f.srv.SendNotificationToClient(ctx, "notifications/progress", params) == nil
		}
		return err
	})
	defer close(proceed)
	f.handle("refuse", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) { return "", scopes.Check(ctx, "more") })
	strong := f.user("ann", "admin").Connect()
	strong.Call(mcp.MethodToolsCall, object{"name": "export", "task": object{}, "_meta": object{"progressToken": 7}}).OK()
	progress := func() {
		proceed <- true
		mcptest.Equal(t, <-sent, true)
	}
	weak := f.inSessionOf(strong)
	f.addTool("open", scopes.Rule{}, mayBeTask)
	weak.Call(mcp.MethodToolsCall, object{"name": "open", "task": object{}, "_meta": object{"progressToken": 7}}).OK()
	progress()
	mcptest.Lacks(t, string(weak.Call(mcp.MethodPing, nil).OK().Body), "salaries")
	progress()
	strong.Tool("refuse", nil).HasStatus(403)
	mcptest.Contains(t, string(strong.Call(mcp.MethodPing, nil).Body), "salaries")

	// A task of another caller makes the guard forget the expired ones.
	progress()
	f.Advance(3 * time.Minute)
	beginTask(f.user("bob").Connect(), "open", nil)
	mcptest.Lacks(t, string(weak.Call(mcp.MethodPing, nil).OK().Body), "salaries")
}

func TestReplayedTaskCreationNeedsTheScopesOfTheTask(t *testing.T) {
	options := []server.StreamableHTTPOption{server.WithEventStore(server.NewInMemoryEventStore())}
	f := start(t, false, mcpguard.Config{HTTP: mcpguard.HTTPConfig{ServerOptions: options}}, withTasks)
	defer close(f.addTaskTool())
	strong := f.user("ann", "read").Connect()
	f.srv.SendNotificationToAllClients(mcp.MethodNotificationToolsListChanged, nil)
	_, events, _ := strings.Cut(string(callAsTask(strong, "job", nil).OK().Body), "id: ")
	firstID, _, _ := strings.Cut(events, "\n")
	mcptest.Contains(t, string(strong.With("Last-Event-ID", firstID).Send(http.MethodGet, "").Body), "taskId")
	mcptest.Lacks(t, string(f.inSessionOf(strong).With("Last-Event-ID", firstID).Send(http.MethodGet, "").Body), "taskId")
}

func TestReadingATaskAsksTheStrategyOnce(t *testing.T) {
	var asked atomic.Int32
	hooks, ended := taskEnds()
	f := start(t, true, mcpguard.Config{Strategy: auth.StrategyFunc(func(*http.Request) (auth.Context, error) {
		asked.Add(1)
		return auth.Context{Subject: "ann"}, nil
	})}, withTasks, hooks)
	f.addTool("job", scopes.Rule{}, mayBeTask)
	task := beginTask(f.withToken(""), "job", nil)
	<-ended
	mcptest.Contains(t, string(f.withToken("").Call(mcp.MethodTasksGet, task).OK().Body), "ran")
	mcptest.Equal(t, asked.Load(), 2)
}

func TestProgressOfANestedTaskNeedsTheScopesOfItsCaller(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks)
	proceed := make(chan bool)
	sent := make(chan bool)
	defer close(proceed)
	f.addExport(nil, func(ctx context.Context) error {
		for range proceed {
			params := object{"progressToken": 7, "progress": 1, "message": "salaries"}
			sent <- f.srv.SendNotificationToClient(ctx, "notifications/progress", params) == nil
		}
		return nil
	})
	f.handle("background", func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		return f.send(ctx, mcp.MethodToolsCall, object{"name": "export", "task": object{}, "_meta": request.Params.Meta}), nil
	})
	strong := f.user("ann", "admin").Connect()
	text := string(strong.Call(mcp.MethodToolsCall, object{"name": "background", "_meta": object{"progressToken": 7}}).OK().Body)
	mcptest.Contains(t, text, "taskId")
	afterProgress := func(c mcptest.Client) string {
		proceed <- true
		mcptest.Equal(t, <-sent, true)
		return string(c.Call(mcp.MethodPing, nil).OK().Body)
	}
	mcptest.Lacks(t, afterProgress(f.inSessionOf(strong)), "salaries")
	mcptest.Contains(t, afterProgress(strong), "salaries")
}

func TestCallKeepsItsProgressWhenItStartsATaskWithMoreScopes(t *testing.T) {
	for _, extra := range [][]string{nil, {"internal"}} {
		t.Run(fmt.Sprint("extra=", extra), func(t *testing.T) {
			f := start(t, false, mcpguard.Config{}, withTasks)
			f.addTool("reindex", scopes.All(slices.Concat(extra, []string{"read"})...), mayBeTask)
			f.handle("upload", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
				who, _ := auth.FromContext(ctx)
				who.Scopes = append(who.Scopes, extra...)
				// The progress token is not passed on.
				started := f.send(auth.NewContext(ctx, who), mcp.MethodToolsCall, object{"name": "reindex", "task": object{}})
				return started, f.srv.SendNotificationToClient(
					ctx,
					"notifications/progress",
					object{"progressToken": 7, "progress": 1, "message": "halfway"},
				)
			})
			ann := f.user("ann", "read").Connect()
			body := string(ann.Call(mcp.MethodToolsCall, object{"name": "upload", "_meta": object{"progressToken": 7}}).OK().Body)
			mcptest.Contains(t, body, "taskId")
			mcptest.Contains(t, body+string(ann.Call(mcp.MethodPing, nil).OK().Body), "halfway")
		})
	}
}

func TestProgressNeedsTheRightsOnItsTarget(t *testing.T) {
	for _, byHandler := range []bool{false, true} {
		t.Run(fmt.Sprint("byHandler=", byHandler), func(t *testing.T) {
			f := start(t, false, mcpguard.Config{}, withTasks)
			var revoked atomic.Bool
			proceed := make(chan bool)
			sent := make(chan bool)
			defer close(proceed)
			f.Guard.AddTool(mcpguard.Tool{
				Tool: mcp.NewTool("export", mayBeTask),
				Target: func(context.Context, auth.Context, scopes.Arguments) (scopes.Rights, error) {
					return scopes.Rights{Target: "hr", CanManage: !revoked.Load()}, nil
				},
				Handler: func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
					for range proceed {
						params := object{"progressToken": 7, "progress": 1, "message": "salaries"}
						sent <- f.srv.SendNotificationToClient(ctx, "notifications/progress", params) == nil
					}
					return mcp.NewToolResultText("done"), nil
				},
			})
			f.handle("background", func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
				return f.send(
					context.WithoutCancel(ctx),
					mcp.MethodToolsCall,
					object{"name": "export", "task": object{}, "_meta": request.Params.Meta},
				), nil
			})
			params := object{"name": "export", "task": object{}, "_meta": object{"progressToken": 7}}
			if byHandler {
				params = object{"name": "background", "_meta": object{"progressToken": 7}}
			}
			ann := f.user("ann", "read").Connect()
			mcptest.Contains(t, string(ann.Call(mcp.MethodToolsCall, params).OK().Body), "taskId")
			heard := func() string {
				proceed <- true
				mcptest.Equal(t, <-sent, true)
				return string(ann.Call(mcp.MethodPing, nil).OK().Body)
			}
			mcptest.Contains(t, heard(), "salaries")
			revoked.Store(true)
			mcptest.Lacks(t, heard(), "salaries")
		})
	}
}
