package mcpgo_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestExistingHooksStillRun(t *testing.T) {
	var calls atomic.Int32
	hooks := new(server.Hooks)
	hooks.AddBeforeCallTool(func(context.Context, any, *mcp.CallToolRequest) { calls.Add(1) })
	f := start(t, false, mcpguard.Config{}, server.WithHooks(hooks))
	f.user("ann", "read").Tool("read", nil).OK()
	mcptest.Equal(t, calls.Load(), 1)
}

func TestOptionsAppliedAfterNewDoNotUnhookTheGuard(t *testing.T) {
	f := start(t, false, mcpguard.Config{Listing: mcpguard.ListPermitted}, withTasks)
	f.Guard.AddResource(mcpguard.Resource{Resource: mcp.NewResource("a://b", "b"), Scopes: scopes.All("admin"), Handler: f.resource})
	f.addTool("job", scopes.Rule{}, mayBeTask)
	ann := f.user("ann").Connect()
	server.WithHooks(new(server.Hooks))(f.srv)
	server.WithTaskHooks(new(server.TaskHooks))(f.srv)
	mcptest.Equal(t, listed(ann, mcp.MethodResourcesList), "")
	mcptest.Equal(t, awaitTask(ann, beginTask(ann, "job", nil)).Text(), "ran")
}

func TestReplacedHooksListNoToolWithoutTheGate(t *testing.T) {
	f := unserved(t, mcpguard.Config{})
	server.WithHooks(new(server.Hooks))(f.srv)
	c := serveBare(t, server.NewStreamableHTTPServer(f.srv), true)
	mcptest.Equal(t, listed(c, mcp.MethodToolsList)+listed(c, mcp.MethodPromptsList), "")
}

func TestLastCheckRefusesAnotherRouteWithoutTheGuardsHooks(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	server.WithHooks(new(server.Hooks))(f.srv)
	f.Guard.AddResource(mcpguard.Resource{Resource: mcp.NewResource("a://b", "b"), Handler: f.resource})
	namesACaller := server.WithHTTPContextFunc(func(ctx context.Context, _ *http.Request) context.Context {
		return auth.NewContext(ctx, auth.Context{Subject: "ann"})
	})
	bare := serveBare(t, server.NewStreamableHTTPServer(f.srv, namesACaller), true)
	mcptest.Contains(t, string(bare.Call(mcp.MethodResourcesRead, object{"uri": "a://b"}).Body), "bypasses the guard")
	f.ran(0)
}

func TestFilteredListThatCannotBeReadToItsEndIsRefused(t *testing.T) {
	hooks := new(server.Hooks)
	hooks.AddOnRequestInitialization(func(_ context.Context, _, raw any) error {
		if body, _ := raw.(json.RawMessage); bytes.Contains(body, []byte("cursor")) {
			return errors.New("no second page")
		}
		return nil
	})
	f := start(t, true, mcpguard.Config{Listing: mcpguard.ListPermitted}, server.WithHooks(hooks), server.WithPaginationLimit(1))
	for _, name := range []string{"a", "b"} {
		f.Guard.AddResource(mcpguard.Resource{Resource: mcp.NewResource("doc://"+name, name), Scopes: scopes.All("admin"), Handler: f.resource})
	}
	mcptest.Lacks(t, string(f.user("ann").Call(mcp.MethodResourcesList, nil).HasStatus(503).Body), "doc://")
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

func TestDefaultCoversAToolThatAHookAdds(t *testing.T) {
	f := start(t, true, mcpguard.Config{DefaultScopes: []string{"write"}, ReadOnlyScopes: []string{"read"}}, withTasks)
	f.srv.GetHooks().AddBeforeCallTool(func(_ context.Context, _ any, request *mcp.CallToolRequest) {
		switch name := request.Params.Name; name {
		case "task":
			f.srv.AddTaskTool(mcp.NewTool(name, mustBeTask), f.taskTool)
		default:
			f.srv.AddTool(mcp.NewTool(name, mcp.WithReadOnlyHintAnnotation(name == "look")), f.tool)
		}
	})
	ann := f.user("ann", "read")
	ann.Tool("change", nil).HasStatus(403)
	awaitTask(ann, beginTask(ann, "task", nil)).Refused(200, 403, auth.ReasonMissingScope)
	f.ran(0)
	ann.Tool("look", nil).OK()
}
