package transport_test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/tenant"
)

type object = mcpclient.Object

// fixture is a guarded server with tasks. ended gets a value when a task's last status has been queued.
type fixture struct {
	*guardtest.Server
	t     *testing.T
	srv   *server.MCPServer
	ended chan bool
}

func start(t *testing.T, config mcpguard.Config) *fixture {
	f := &fixture{t: t, ended: make(chan bool, 8)}
	hooks := new(server.TaskHooks)
	hooks.AddOnTaskStatusChanged(func(_ context.Context, metrics server.TaskMetrics) {
		if metrics.Status.IsTerminal() {
			f.ended <- true
		}
	})
	f.srv = server.NewMCPServer("test", "1", server.WithTaskCapabilities(true, true, true), server.WithTaskHooks(hooks), server.WithResourceCapabilities(true, false))
	f.Server = guardtest.NewServer(t, f.srv, config)
	f.add("open", func(context.Context) error { return nil })
	f.add("closed", func(ctx context.Context) error { return scopes.Check(ctx, "admin") })
	return f
}

// add adds a tool that runs do and then tells a secret.
func (f *fixture) add(name string, do func(context.Context) error) {
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool(name, mcp.WithTaskSupport(mcp.TaskSupportOptional)), Handler: func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return mcp.NewToolResultText("salaries"), do(ctx)
	}})
}

func (f *fixture) client(token, session string) mcptest.Client {
	return mcptest.Client{T: f.t, Client: mcpclient.Client{URL: f.URL, Token: token, Session: session}}
}

func (f *fixture) ann(held ...string) string {
	return f.Issuer.Token(guardtest.Caller{Subject: "ann", Tenant: "acme", Scopes: held})
}

func (f *fixture) send(ctx context.Context, method mcp.MCPMethod, params object) string {
	request := mcptest.Must(json.Marshal(object{"jsonrpc": "2.0", "id": rand.Text(), "method": method, "params": params}))
	return string(mcptest.Must(json.Marshal(f.srv.HandleMessage(ctx, request))))
}

// spawn starts a task in process, and returns its ID.
func (f *fixture) spawn(ctx context.Context, name string) string {
	var created struct{ Result mcp.CreateTaskResult }
	_ = json.Unmarshal([]byte(f.send(ctx, mcp.MethodToolsCall, object{"name": name, "task": object{}})), &created)
	return created.Result.Task.TaskId
}

func beginTask(c mcptest.Client, name string) object {
	var created mcp.CreateTaskResult
	c.Call(mcp.MethodToolsCall, object{"name": name, "task": object{}}).Decode(&created)
	return object{"taskId": created.Task.TaskId}
}

// expectNothing fails if the stream has anything before a marker.
func (f *fixture) expectNothing(stream mcptest.Stream) {
	f.t.Helper()
	f.srv.SendNotificationToAllClients("acme/marker", nil)
	stream.Expect("acme/marker")
}

func TestTaskIsGoneWhenItsLifetimeEnds(t *testing.T) {
	f := start(t, mcpguard.Config{DefaultTaskTTL: 5 * time.Minute})
	f.add("slow", func(context.Context) error {
		<-t.Context().Done()
		return nil
	})
	ann := f.client(f.ann(), "").Connect()
	task := beginTask(ann, "slow")
	f.Advance(5 * time.Minute)
	ann.Call(mcp.MethodTasksGet, task).Refused(200, -32602, auth.ReasonInvalidArguments)
}

func TestTaskThatAHandlerStartsIsNotShownOverHTTP(t *testing.T) {
	f := start(t, mcpguard.Config{})
	started := make(chan string, 1)
	f.add("outer", func(ctx context.Context) error {
		started <- f.spawn(ctx, "open")
		return nil
	})
	ann := f.client(f.ann(), "").Connect()
	beginTask(ann, "outer")
	inner := <-started
	ann.Call(mcp.MethodTasksGet, object{"taskId": inner}).Refused(200, -32602, auth.ReasonInvalidArguments)
	mcptest.Lacks(t, string(ann.Call(mcp.MethodTasksList, nil).OK().Result), inner)
}

func TestReaderNeedsWhatATaskChecksWhileItIsRead(t *testing.T) {
	for _, method := range []mcp.MCPMethod{mcp.MethodTasksGet, mcp.MethodTasksResult} {
		f := start(t, mcpguard.Config{})
		proceed := make(chan bool)
		f.add("late", func(ctx context.Context) error {
			<-proceed
			if err := scopes.Check(ctx, "admin"); err != nil || method == mcp.MethodTasksResult {
				return err
			}
			return errors.New("salaries") // A status message quotes it.
		})
		f.srv.GetHooks().AddBeforeAny(func(_ context.Context, _ any, asked mcp.MCPMethod, _ any) {
			if asked == method {
				proceed <- true
				<-f.ended
			}
		})
		strong := f.client(f.ann("admin"), "").Connect()
		weak := f.client(f.ann(), strong.Session)
		mcptest.Lacks(t, string(weak.Call(method, beginTask(strong, "late")).HasStatus(403).Body), "salaries")

		task := beginTask(strong, "late")
		read := make(chan string, 1)
		f.add("reader", func(ctx context.Context) error {
			read <- f.send(ctx, method, task)
			return nil
		})
		weak.Tool("reader", nil).OK()
		mcptest.Lacks(t, <-read, "salaries")
	}
}

func TestInProcessRequestCannotNameTwoTasks(t *testing.T) {
	f := start(t, mcpguard.Config{})
	f.add("slow", func(context.Context) error {
		<-t.Context().Done()
		return nil
	})
	ann := auth.NewContext(t.Context(), auth.Context{Subject: "ann"})
	bob := auth.NewContext(t.Context(), auth.Context{Subject: "bob"})
	anns := f.spawn(ann, "slow")
	f.send(bob, mcp.MethodTasksCancel, object{"taskId": f.spawn(bob, "slow"), "taskid": anns})
	mcptest.Contains(t, f.send(ann, mcp.MethodTasksGet, object{"taskId": anns}), "working")
}

func TestOpenRequestLosesATaskWithItsScope(t *testing.T) {
	for _, waits := range []bool{false, true} {
		var demoted atomic.Bool
		rechecked := make(chan bool, 8)
		f := start(t, mcpguard.Config{Strategy: auth.StrategyFunc(func(*http.Request) (auth.Context, error) {
			if demoted.Load() {
				rechecked <- true
				return auth.Context{Subject: "ann"}, nil
			}
			return auth.Context{Subject: "ann", Scopes: []string{"admin"}}, nil
		})})
		proceed := make(chan bool)
		f.add("late", func(ctx context.Context) error {
			<-proceed
			return scopes.Check(ctx, "admin")
		})
		demote := func() {
			demoted.Store(true)
			// When the second check begins, the first has taken effect.
			for range 2 {
				f.Advance(15 * time.Second)
				<-rechecked
			}
			close(proceed)
			<-f.ended
		}
		ann := f.client("", "").Connect()
		task := beginTask(ann, "late")
		if waits {
			f.srv.GetHooks().AddBeforeTaskResult(func(context.Context, any, *mcp.TaskResultRequest) { demote() })
			mcptest.Lacks(t, string(ann.Call(mcp.MethodTasksResult, task).HasStatus(403).Body), "salaries")
			continue
		}
		stream := ann.Listen()
		demote()
		f.expectNothing(stream)
	}
}

func TestCallPassesNoStatusToAWeakerStream(t *testing.T) {
	f := start(t, mcpguard.Config{})
	task := beginTask(f.client(f.ann("admin"), "").Connect(), "closed")
	<-f.ended
	// The call and the stream share one queue, so it takes many for the call to get some.
	f.add("announce", func(ctx context.Context) error {
		for range 40 {
			_ = f.srv.SendNotificationToClient(ctx, mcp.MethodNotificationTasksStatus, task)
		}
		return nil
	})
	weak := f.client(f.ann(), "").Connect()
	stream := weak.Listen()
	for range 20 {
		f.client(f.ann("admin"), weak.Session).Tool("announce", nil).OK()
	}
	f.expectNothing(stream)
}

func TestProgressTokenNamesATaskOfItsOwnSession(t *testing.T) {
	f := start(t, mcpguard.Config{})
	strong := f.client(f.ann("admin"), "").Connect()
	// An earlier task with the same token must not take it along when it expires.
	strong.Call(mcp.MethodToolsCall, object{"name": "open", "task": object{"ttl": 60_000}, "_meta": object{"progressToken": 7}}).OK()
	<-f.ended
	strong.Call(mcp.MethodToolsCall, object{"name": "closed", "task": object{}, "_meta": object{"progressToken": json.RawMessage("7.0")}}).OK()
	<-f.ended
	progress := func() string {
		mcptest.Equal(t, f.srv.SendNotificationToSpecificClient(strong.Session, "notifications/progress", object{"progressToken": 7, "message": "salaries"}), nil)
		return string(f.client(f.ann(), strong.Session).Call(mcp.MethodPing, nil).OK().Body)
	}
	mcptest.Lacks(t, progress(), "salaries")
	f.Advance(2 * time.Minute)
	f.client(f.ann(), "").Connect().Call(mcp.MethodToolsCall, object{"name": "open", "task": object{}, "_meta": object{"progressToken": 7}}).OK()
	mcptest.Lacks(t, progress(), "salaries")
}

func TestUpdatesStayInTheirNamespace(t *testing.T) {
	f := start(t, mcpguard.Config{Strategy: auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
		return auth.Context{Subject: "ann", TenantID: "acme", Namespace: r.Header.Get("X-Namespace")}, nil
	})})
	streams := map[string]mcptest.Stream{}
	for _, namespace := range []string{auth.MainNamespace, "partner"} {
		streams[namespace] = f.client("", "").With("X-Namespace", namespace).Connect().Listen("doc://"+auth.MainNamespace, "doc://partner")
	}
	for _, namespace := range []string{"partner", auth.MainNamespace} {
		sender := auth.NewContext(t.Context(), auth.Context{Subject: "ann", TenantID: "acme", Namespace: namespace})
		mcptest.Equal(t, f.Guard.ResourceUpdated(sender, "doc://"+namespace), nil)
		mcptest.Contains(t, streams[namespace].Expect(mcp.MethodNotificationResourceUpdated), `"doc://`+namespace+`"`)
	}
}

func TestContextFuncSeesNoProxyCredentialAndNamesNoTenant(t *testing.T) {
	seen := make(chan string, 1)
	f := start(t, mcpguard.Config{HTTP: mcpguard.HTTPConfig{ContextFunc: func(ctx context.Context, r *http.Request) context.Context {
		seen <- r.Header.Get("Proxy-Authorization")
		return tenant.NewContext(ctx, "acme")
	}}})
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("public"), Scopes: scopes.Public(), Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		id, _ := tenant.FromContext(ctx)
		return mcp.NewToolResultText(id + request.Header.Get("Proxy-Authorization")), nil
	}})
	mcptest.Equal(t, f.client("", "").With("Proxy-Authorization", "Basic private").Tool("public", nil).Text(), "")
	mcptest.Equal(t, <-seen, "")
}

func TestSecondOriginIsRefused(t *testing.T) {
	f := start(t, mcpguard.Config{})
	f.add("never", func(context.Context) error {
		t.Error("the handler ran")
		return nil
	})
	c := f.client(f.ann(), "")
	c.Header = http.Header{"Origin": {strings.TrimSuffix(f.URL, "/mcp"), "https://other.test"}}
	c.Tool("never", nil).HasStatus(403)
}

func TestPanicInAWaitingRequestsCheckIsNotSent(t *testing.T) {
	var broken atomic.Bool
	f := start(t, mcpguard.Config{Strategy: auth.StrategyFunc(func(*http.Request) (auth.Context, error) {
		if broken.Load() {
			panic("private detail")
		}
		return auth.Context{Subject: "ann"}, nil
	})})
	f.add("slow", func(context.Context) error {
		<-t.Context().Done()
		return nil
	})
	f.srv.GetHooks().AddBeforeTaskResult(func(context.Context, any, *mcp.TaskResultRequest) {
		broken.Store(true)
		f.Advance(15 * time.Second)
	})
	ann := f.client("", "").Connect()
	mcptest.Lacks(t, string(ann.Call(mcp.MethodTasksResult, beginTask(ann, "slow")).Refused(200, -32603, "internal_error").Body), "private")
}
