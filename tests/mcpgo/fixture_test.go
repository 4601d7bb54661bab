package mcpgo_test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"log/slog"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
)

type object = mcpclient.Object

// fixture is a guarded server that counts how often its handlers run.
type fixture struct {
	*guardtest.Server
	t     *testing.T
	srv   *server.MCPServer
	v2026 bool
	log   *mcptest.Log
	runs  atomic.Int32
}

// start serves the tool "read", which needs the scope "read".
func start(t *testing.T, v2026 bool, config mcpguard.Config, options ...server.ServerOption) *fixture {
	f := &fixture{t: t, v2026: v2026, log: new(mcptest.Log)}
	f.srv = server.NewMCPServer("test", "1", append([]server.ServerOption{
		server.WithResourceCapabilities(true, false), server.WithCompletions(), server.WithLogging(),
		server.WithResourceCompletionProvider(f), server.WithPromptCompletionProvider(f),
	}, options...)...)
	config.Logger = slog.New(slog.NewTextHandler(f.log, &slog.HandlerOptions{Level: config.LogLevel}))
	f.Server = guardtest.NewServer(t, f.srv, config)
	f.addTool("read", scopes.All("read"))
	return f
}

// inBothVersions runs test against a fresh fixture for each protocol version.
func inBothVersions(t *testing.T, config mcpguard.Config, test func(t *testing.T, f *fixture), options ...server.ServerOption) {
	mcptest.BothVersions(t, func(t *testing.T, v2026 bool) { test(t, start(t, v2026, config, options...)) })
}

func (f *fixture) addTool(name string, rule scopes.Rule, options ...mcp.ToolOption) {
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool(name, options...), Scopes: rule, Handler: f.tool})
}

// handle adds a tool without a rule that answers with what do returns.
func (f *fixture) handle(name string, do func(context.Context, mcp.CallToolRequest) (string, error)) {
	f.Guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool(name),
		Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			text, err := do(ctx, request)
			if err != nil {
				return nil, err
			}
			return mcp.NewToolResultText(text), nil
		},
	})
}

// addStateTools adds "put" and "get", for one value in the tenant's state.
func (f *fixture) addStateTools() {
	f.handle("put", func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		return "", state.For(ctx).Set(ctx, "key", request.GetString("value", ""))
	})
	f.handle("get", func(ctx context.Context, _ mcp.CallToolRequest) (value string, err error) {
		err = state.For(ctx).Get(ctx, "key", &value)
		if errors.Is(err, state.ErrNotFound) {
			return "nothing", nil
		}
		return value, err
	})
}

func (f *fixture) tool(context.Context, mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	f.runs.Add(1)
	return mcp.NewToolResultText("ran"), nil
}

func (f *fixture) resource(_ context.Context, request mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
	f.runs.Add(1)
	return []mcp.ResourceContents{mcp.TextResourceContents{URI: request.Params.URI, Text: "ran"}}, nil
}

func (f *fixture) prompt(context.Context, mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
	f.runs.Add(1)
	return mcp.NewGetPromptResult("ran", nil), nil
}

func (f *fixture) CompleteResourceArgument(context.Context, string, mcp.CompleteArgument, mcp.CompleteContext) (*mcp.Completion, error) {
	f.runs.Add(1)
	return &mcp.Completion{}, nil
}

func (f *fixture) CompletePromptArgument(context.Context, string, mcp.CompleteArgument, mcp.CompleteContext) (*mcp.Completion, error) {
	f.runs.Add(1)
	return &mcp.Completion{}, nil
}

// ran fails unless handlers ran n times since the last call.
func (f *fixture) ran(n int32) {
	f.t.Helper()
	if got := f.runs.Swap(0); got != n {
		f.t.Fatalf("handlers ran %d times, want %d", got, n)
	}
}

func (f *fixture) withToken(token string) mcptest.Client {
	return mcptest.Client{T: f.t, Client: mcpclient.Client{URL: f.URL, Token: token, V2026: f.v2026}}
}

func (f *fixture) as(caller guardtest.Caller) mcptest.Client {
	return f.withToken(f.Issuer.Token(caller))
}

// user returns a client for a caller of the tenant acme.
func (f *fixture) user(subject string, scopes ...string) mcptest.Client {
	return f.as(guardtest.Caller{Subject: subject, Tenant: "acme", Scopes: scopes})
}

var errDown = errors.New("connection refused by db.internal")

var (
	mayBeTask  = mcp.WithTaskSupport(mcp.TaskSupportOptional)
	mustBeTask = mcp.WithTaskSupport(mcp.TaskSupportRequired)
)

func (f *fixture) taskTool(context.Context, mcp.CallToolRequest) (*mcp.CreateTaskResult, error) {
	f.runs.Add(1)
	return &mcp.CreateTaskResult{}, nil
}

// callAsTask calls a tool as a task.
func callAsTask(c mcptest.Client, name string, arguments any) mcptest.Answer {
	c.T.Helper()
	return c.Call(mcp.MethodToolsCall, object{"name": name, "arguments": arguments, "task": object{}})
}

// beginTask starts a task, and returns the params that name it.
func beginTask(c mcptest.Client, name string, arguments any) object {
	c.T.Helper()
	var result struct{ Task mcp.Task }
	callAsTask(c, name, arguments).Decode(&result)
	return object{"taskId": result.Task.TaskId}
}

// awaitTask waits for a task's result, which only the older protocol version can.
func awaitTask(c mcptest.Client, task object) mcptest.Answer {
	c.T.Helper()
	return inSession(c).Call(mcp.MethodTasksResult, task)
}

// send has the server handle a request in process, and returns the answer as JSON.
func (f *fixture) send(ctx context.Context, method mcp.MCPMethod, params object) string {
	request := mcptest.Must(json.Marshal(object{"jsonrpc": "2.0", "id": rand.Text(), "method": method, "params": params}))
	return string(mcptest.Must(json.Marshal(f.srv.HandleMessage(ctx, request))))
}

// addDispatcher adds "dispatch", which looks up the tool that its argument "tool" names and calls it with "args".
func (f *fixture) addDispatcher(rule scopes.Rule) {
	f.Guard.AddTool(mcpguard.Tool{
		Tool:   mcp.NewTool("dispatch"),
		Scopes: rule,
		Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			request.Params.Name = request.GetString("tool", "")
			request.Params.Arguments = request.GetArguments()["args"]
			tool := server.ServerTool{}
			inSession := false
			if session, ok := server.ClientSessionFromContext(ctx).(server.SessionWithTools); ok {
				tool, inSession = session.GetSessionTools()[request.Params.Name]
			}
			if !inSession {
				tool = *f.srv.GetTool(request.Params.Name)
			}
			return tool.Handler(ctx, request)
		},
	})
}

var withTasks = server.WithTaskCapabilities(true, true, true)

// inSession returns the same caller with a session of protocol version 2025-11-25.
func inSession(c mcptest.Client) mcptest.Client {
	c.V2026 = false
	return c.Connect()
}

func (f *fixture) addTemplate(text string, rule scopes.Rule) {
	f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate(text, text), Scopes: rule, Handler: f.resource})
}

func (f *fixture) notification(context.Context, mcp.JSONRPCNotification) { f.runs.Add(1) }
