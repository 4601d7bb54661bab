package mcpgo_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// addExport adds "export", which runs do as a task and then answers with private data.
func (f *fixture) addExport(target scopes.Resolver, do func(context.Context) error) {
	f.Guard.AddTool(mcpguard.Tool{
		Tool:   mcp.NewTool("export", mayBeTask),
		Target: target,
		Handler: func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			if err := do(ctx); err != nil {
				return nil, err
			}
			return mcp.NewToolResultText("salaries"), nil
		},
	})
}

// cannotSee fails unless c is refused every way of learning about the task.
func cannotSee(c mcptest.Client, task object) {
	c.T.Helper()
	for _, answer := range []mcptest.Answer{c.Call(mcp.MethodTasksGet, task), c.Call(mcp.MethodTasksCancel, task), awaitTask(c, task)} {
		mcptest.Equal(c.T, errors.Is(answer.Err(), auth.ErrForbidden), true)
	}
	mcptest.Lacks(c.T, string(inSession(c).Call(mcp.MethodTasksList, nil).OK().Body), task["taskId"].(string))
}

func TestTaskNeedsTheScopesThatItsCallComputed(t *testing.T) {
	for name, check := range map[string]func(*fixture, context.Context) error{
		"Check": func(_ *fixture, ctx context.Context) error { return scopes.Check(ctx, "read") },
		"dispatch": func(f *fixture, ctx context.Context) error {
			_, err := f.srv.GetTool("read").Handler(ctx, mcp.CallToolRequest{})
			return err
		},
		"HandleMessage": func(f *fixture, ctx context.Context) error {
			f.send(ctx, mcp.MethodToolsCall, object{"name": "read"})
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
				f.addExport(nil, func(ctx context.Context) error { return check(f, ctx) })
				strong := f.user("ann", "read").Connect()
				weak := f.user("ann").Connect()
				strongStream := inSession(strong).Listen()
				weakStream := inSession(weak).Listen()
				task := beginTask(strong, "export", nil)
				mcptest.Contains(t, strongStream.Expect(mcp.MethodNotificationTasksStatus), task["taskId"].(string), "completed")
				mcptest.Equal(t, awaitTask(strong, task).Text(), "salaries")
				cannotSee(weak, task)
				weak.Call(mcp.MethodTasksGet, task).HasStatus(403).Challenge(`scope="read"`)

				f.addTool("marker", scopes.Rule{})
				weakStream.Expect(mcp.MethodNotificationToolsListChanged)
			}, withTasks)
		})
	}
}

// untilWaiting returns a channel that gets a value when a tasks/result has passed the gate.
func (f *fixture) untilWaiting() <-chan bool {
	waiting := make(chan bool, 8)
	f.srv.GetHooks().AddBeforeTaskResult(func(context.Context, any, *mcp.TaskResultRequest) { waiting <- true })
	return waiting
}

func TestWaitingReaderNeedsTheScopesThatTheTaskChecksLater(t *testing.T) {
	for _, failure := range []error{nil, errors.New("salaries")} {
		for _, begun := range []bool{false, true} {
			f := start(t, false, mcpguard.Config{}, withTasks)
			waiting := f.untilWaiting()
			weak := f.user("ann").Connect()
			f.addExport(nil, func(ctx context.Context) error {
				<-waiting
				return errors.Join(scopes.Check(ctx, "read"), failure)
			})
			task := beginTask(f.user("ann", "read").Connect(), "export", nil)
			if begun {
				f.srv.GetHooks().OnBeforeTaskResult = slices.Insert(
					f.srv.GetHooks().OnBeforeTaskResult,
					0,
					func(ctx context.Context, _ any, _ *mcp.TaskResultRequest) {
						// The queue is full until mcp-go has passed some of these on to the response.
						queue := server.ClientSessionFromContext(ctx).NotificationChannel()
						for range cap(queue) + 2 {
							queue <- mcp.JSONRPCNotification{JSONRPC: "2.0", Notification: mcp.Notification{Method: "acme/notice"}}
						}
					},
				)
			}
			answer := weak.Call(mcp.MethodTasksResult, task).Refused(map[bool]int{false: 403, true: 200}[begun], 403, auth.ReasonMissingScope)
			mcptest.Lacks(t, string(answer.Body), "salaries")
		}
	}
}

func TestTaskNeedsTheCurrentRightsOnItsTarget(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		var current atomic.Pointer[scopes.Rights]
		current.Store(&scopes.Rights{Target: "hr", CanManage: true})
		f.addExport(func(_ context.Context, _ auth.Context, arguments scopes.Arguments) (scopes.Rights, error) {
			if _, err := arguments.String("app"); err != nil || current.Load() == nil {
				return scopes.Rights{}, errors.Join(err, auth.ErrUnavailable)
			}
			return *current.Load(), nil
		}, func(context.Context) error { return nil })
		ann := f.user("ann").Connect()
		task := beginTask(ann, "export", object{"app": "hr"})
		mcptest.Equal(t, awaitTask(ann, task).Text(), "salaries")
		for _, rights := range []scopes.Rights{{Target: "hr"}, {Target: "a new app of that name", CanManage: true}} {
			current.Store(&rights)
			cannotSee(ann, task)
		}
		current.Store(nil)
		inSession(ann).Call(mcp.MethodTasksList, nil).HasStatus(503)
	}, withTasks)
}

func TestTaskListCursorNamesNoHiddenTask(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks, server.WithPaginationLimit(2))
	f.addTool("open", scopes.Rule{}, mayBeTask)
	f.addTool("closed", scopes.All("read"), mayBeTask)
	strong := f.user("ann", "read").Connect()
	weak := f.user("ann").Connect()
	var want, got []string
	for range 7 {
		want = append(want, beginTask(strong, "open", nil)["taskId"].(string))
		beginTask(strong, "closed", nil)
	}
	for params := (object{}); ; {
		var page mcp.ListTasksResult
		weak.Call(mcp.MethodTasksList, params).Decode(&page)
		for _, task := range page.Tasks {
			got = append(got, task.TaskId)
		}
		if page.NextCursor == "" {
			break
		}
		mcptest.Equal(t, len(page.Tasks), 2)
		mcptest.Equal(t, string(mcptest.Must(base64.StdEncoding.DecodeString(string(page.NextCursor)))), got[len(got)-1])
		params["cursor"] = page.NextCursor
	}
	slices.Sort(want)
	mcptest.Equal(t, strings.Join(got, " "), strings.Join(want, " "))
}

func TestInProcessTaskBelongsToItsCaller(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks)
	f.addExport(nil, func(ctx context.Context) error { return scopes.Check(ctx, "read") })
	as := func(subject string, held ...string) context.Context {
		return auth.NewContext(t.Context(), auth.Context{Subject: subject, TenantID: "acme", Issuer: f.Issuer.URL, Scopes: held})
	}
	var created struct{ Result mcp.CreateTaskResult }
	err := json.Unmarshal([]byte(f.send(as("ann", "read"), mcp.MethodToolsCall, object{"name": "export", "task": object{}})), &created)
	mcptest.Equal(t, err, nil)
	id := created.Result.Task.TaskId
	mcptest.Contains(t, f.send(as("ann", "read"), mcp.MethodTasksResult, object{"taskId": id}), "salaries")
	for _, ctx := range []context.Context{as("ann"), as("bob", "read"), t.Context()} {
		text := f.send(ctx, mcp.MethodTasksGet, object{"taskId": id}) + f.send(ctx, mcp.MethodTasksResult, object{"taskId": id})
		mcptest.Lacks(t, text, "salaries", "completed")
		mcptest.Lacks(t, f.send(ctx, mcp.MethodTasksList, nil), id)
	}
	f.user("ann", "read").Connect().Call(mcp.MethodTasksGet, object{"taskId": id}).Refused(200, -32602, auth.ReasonInvalidArguments)
}

func TestTaskHasTheRealSession(t *testing.T) {
	f := start(t, false, mcpguard.Config{}, withTasks)
	f.addExport(nil, func(ctx context.Context) error {
		return f.srv.AddSessionTool(server.ClientSessionFromContext(ctx).SessionID(), mcp.NewTool("more"), f.tool)
	})
	ann := f.user("ann").Connect()
	mcptest.Equal(t, awaitTask(ann, beginTask(ann, "export", nil)).Text(), "salaries")
	ann.Tool("more", nil).OK()
}

func TestWaitForATaskEndsWithItsReason(t *testing.T) {
	for status, end := range map[int]func(*fixture, mcptest.Client){
		401: func(f *fixture, _ mcptest.Client) { f.Advance(61 * time.Minute) },
		404: func(_ *fixture, ann mcptest.Client) { _, _ = ann.Client.Send(t.Context(), http.MethodDelete, nil) },
		503: func(f *fixture, _ mcptest.Client) { f.Guard.EndStreams() },
	} {
		config := mcpguard.Config{DefaultTaskTTL: 2 * time.Hour, HTTP: mcpguard.HTTPConfig{SessionIdleTimeout: 2 * time.Hour}}
		f := start(t, false, config, withTasks)
		orders := f.addTaskTool()
		waiting := f.untilWaiting()
		ann := f.user("ann", "read").Connect()
		task := beginTask(ann, "job", nil)
		go func() {
			<-waiting
			end(f, ann)
		}()
		answer := ann.Call(mcp.MethodTasksResult, task).HasStatus(status)
		mcptest.Equal(t, strings.Contains(answer.Challenge(), "invalid_token"), status == 401)
		close(orders)
	}
}

func TestTaskLifetimesAreSettings(t *testing.T) {
	for settings, want := range map[string][2]time.Duration{
		"MCP_TASK_DEFAULT_TTL=5m MCP_TASK_MAX_TTL=72h": {5 * time.Minute, 72 * time.Hour},
		"MCP_TASK_DEFAULT_TTL=48h":                     {48 * time.Hour, 48 * time.Hour},
		"MCP_TASK_MAX_TTL=30":                          {30 * time.Second, 30 * time.Second},
	} {
		f := start(t, true, configFrom(t, strings.Fields(settings)...), withTasks)
		close(f.addTaskTool())
		ann := f.user("ann", "read")
		mcptest.Equal(t, *startTask(ann, object{}).TTL, want[0].Milliseconds())
		mcptest.Equal(t, *startTask(ann, object{"ttl": 1 << 50}).TTL, want[1].Milliseconds())
	}
}

func TestRunningWorkEndsWithItsTask(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := unserved(t, mcpguard.Config{DefaultTaskTTL: 3 * time.Hour})
		began := time.Now()
		ended := make(chan time.Time)
		f.addExport(nil, func(ctx context.Context) error {
			<-ctx.Done()
			ended <- time.Now()
			return ctx.Err()
		})
		mcptest.Contains(t, f.send(t.Context(), mcp.MethodToolsCall, object{"name": "export", "task": object{}}), "working")
		mcptest.Equal(t, (<-ended).Sub(began), 3*time.Hour)
	})
}

func TestServersMayShareHooks(t *testing.T) {
	shared := []server.ServerOption{withTasks, server.WithHooks(new(server.Hooks)), server.WithTaskHooks(new(server.TaskHooks))}
	first := start(t, false, mcpguard.Config{MaxTaskTTL: time.Minute}, shared...)
	second := start(t, false, mcpguard.Config{}, shared...)
	first.Guard.DenyTools("export")
	second.addExport(nil, func(context.Context) error { return nil })
	ann := second.user("ann").Connect()
	stream := inSession(ann).Listen()
	task := beginTask(ann, "export", nil)
	mcptest.Contains(t, stream.Expect(mcp.MethodNotificationTasksStatus), `"ttl":3600000`)
	mcptest.Equal(t, awaitTask(ann, task).Text(), "salaries")
	mcptest.Contains(t, string(ann.Call(mcp.MethodTasksList, nil).Body), task["taskId"].(string))
}

func TestTargetsOfATaskAreBounded(t *testing.T) {
	f := start(t, true, mcpguard.Config{}, withTasks)
	byName := func(_ context.Context, _ auth.Context, arguments scopes.Arguments) (scopes.Rights, error) {
		app, err := arguments.String("app")
		return scopes.Rights{Target: app, CanManage: true}, err
	}
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("touch"), Target: byName, Handler: f.tool})
	f.addExport(nil, func(ctx context.Context) (err error) {
		for i := 0; i < 3000 && err == nil; i++ {
			_, err = f.srv.GetTool("touch").
				Handler(ctx, mcp.CallToolRequest{Params: mcp.CallToolParams{Arguments: object{"app": fmt.Sprint(i / 2)}}})
		}
		return err
	})
	ann := f.user("ann")
	mcptest.Contains(t, awaitTask(ann, beginTask(ann, "export", nil)).Error.Message, "1000 targets")
	f.ran(2000)
}
