package mcpgo_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// serveBare serves handler, which does not pass the gate.
func serveBare(t *testing.T, handler http.Handler, v2026 bool) mcptest.Client {
	bare := httptest.NewServer(handler)
	t.Cleanup(bare.Close)
	return mcptest.Client{T: t, Client: mcpclient.Client{URL: bare.URL, V2026: v2026}}
}

// unserved returns a fixture with no HTTP server, and one handler of each kind.
func unserved(t *testing.T, config mcpguard.Config) *fixture {
	f := &fixture{t: t, log: new(mcptest.Log)}
	f.srv = server.NewMCPServer("test", "1", withTasks, server.WithCompletions(), server.WithPromptCompletionProvider(f))
	f.srv.AddNotificationHandler("acme/n", f.notification)
	config.Logger = slog.New(slog.NewTextHandler(f.log, nil))
	f.Server = &guardtest.Server{Guard: mcptest.Must(mcpguard.New(t.Context(), f.srv, config))}
	t.Cleanup(func() { _ = f.Guard.Close() })
	f.addTool("open", scopes.Public(), mayBeTask)
	f.srv.AddTaskTool(mcp.NewTool("task", mustBeTask), f.taskTool)
	f.srv.AddPrompt(mcp.NewPrompt("p"), f.prompt)
	f.srv.AddResource(mcp.NewResource("a://b", "b"), f.resource)
	return f
}

func TestNothingRunsWithoutTheGate(t *testing.T) {
	namesACaller := server.WithHTTPContextFunc(func(ctx context.Context, _ *http.Request) context.Context {
		return auth.NewContext(ctx, auth.Context{Subject: "ann"})
	})
	routes := map[string]func(*server.MCPServer) http.Handler{
		"streamable": func(srv *server.MCPServer) http.Handler {
			return server.NewStreamableHTTPServer(srv, server.WithStateLess(true))
		},
		"with a caller": func(srv *server.MCPServer) http.Handler {
			return server.NewStreamableHTTPServer(srv, server.WithStateLess(true), namesACaller)
		},
		"with a new context": func(srv *server.MCPServer) http.Handler {
			return server.NewStreamableHTTPServer(
				srv,
				server.WithStateLess(true),
				server.WithHTTPContextFunc(func(context.Context, *http.Request) context.Context {
					return context.Background()
				}),
			)
		},
		"home-made": func(srv *server.MCPServer) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				_ = json.NewEncoder(w).Encode(srv.HandleMessage(r.Context(), mcptest.Must(io.ReadAll(r.Body))))
			})
		},
	}
	for _, mode := range []mcpguard.Mode{"", mcpguard.ModeNone, mcpguard.ModeJWT} {
		for name, route := range routes {
			t.Run(string(mode)+"/"+name, func(t *testing.T) {
				mcptest.BothVersions(t, func(t *testing.T, v2026 bool) {
					f := unserved(t, mcpguard.Config{Mode: mode, JWT: auth.JWTConfig{Secret: secret}})
					c := serveBare(t, route(f.srv), v2026)
					c.Send(http.MethodPost, `{"jsonrpc":"2.0","method":"acme/n","params":{"_meta":{"io.modelcontextprotocol/protocolVersion":"`+
						map[bool]string{false: mcp.ProtocolVersion20251125, true: mcp.ProtocolVersion20260728}[v2026]+`"}}}`)
					for _, answer := range []mcptest.Answer{
						c.Tool("open", nil),
						callAsTask(c, "open", nil),
						callAsTask(c, "task", nil),
						c.Call(mcp.MethodPromptsGet, object{"name": "p"}),
						c.Call(mcp.MethodResourcesRead, object{"uri": "a://b"}),
						c.Call(mcp.MethodCompletionComplete, completion(object{"type": "ref/prompt", "name": "p"})),
					} {
						mcptest.Contains(t, string(answer.Body), "bypasses the guard")
					}
					f.ran(0)
					for _, list := range lists {
						mcptest.Equal(t, listed(c, list), "")
					}
					mcptest.Equal(t, strings.Count(f.log.String(), "without passing the guard"), 1)
				})
			})
		}
	}
}

func TestOlderSSETransportRunsNothing(t *testing.T) {
	f := unserved(t, mcpguard.Config{})
	namesACaller := server.WithSSEContextFunc(func(ctx context.Context, _ *http.Request) context.Context {
		return auth.NewContext(ctx, auth.Context{Subject: "ann"})
	})
	c := mcptest.Must(client.NewSSEMCPClient(serveBare(t, server.NewSSEServer(f.srv, namesACaller), false).URL + "/sse"))
	defer c.Close()
	mcptest.Equal(t, c.Start(t.Context()), nil)
	mcptest.Must(c.Initialize(t.Context(), mcp.InitializeRequest{}))
	_, err := c.CallTool(t.Context(), mcp.CallToolRequest{Params: mcp.CallToolParams{Name: "open"}})
	mcptest.Contains(t, fmt.Sprint(err), "bypasses the guard")
	f.ran(0)
}

func TestNoTaskIsShownWithoutTheGate(t *testing.T) {
	f := unserved(t, mcpguard.Config{})
	var created struct{ Result mcp.CreateTaskResult }
	err := json.Unmarshal([]byte(f.send(t.Context(), mcp.MethodToolsCall, object{"name": "open", "task": object{}})), &created)
	mcptest.Equal(t, err, nil)
	id := created.Result.Task.TaskId
	mcptest.Contains(t, f.send(t.Context(), mcp.MethodTasksResult, object{"taskId": id}), "ran")
	mcptest.Contains(t, f.send(t.Context(), mcp.MethodTasksList, nil), id)

	c := serveBare(t, server.NewStreamableHTTPServer(f.srv, server.WithStateLess(true)), false)
	mcptest.Lacks(t, string(c.Call(mcp.MethodTasksList, nil).OK().Body), id)
	for _, method := range []mcp.MCPMethod{mcp.MethodTasksGet, mcp.MethodTasksResult, mcp.MethodTasksCancel} {
		mcptest.Contains(t, string(c.Call(method, object{"taskId": id}).Body), "bypasses the guard")
	}
}

func TestInProcessCallsWorkInsideAnHTTPHandler(t *testing.T) {
	f := unserved(t, mcpguard.Config{})
	c := mcptest.Must(client.NewInProcessClient(f.srv))
	defer c.Close()
	mcptest.Equal(t, c.Start(t.Context()), nil)
	mcptest.Must(c.Initialize(t.Context(), mcp.InitializeRequest{}))
	serveBare(t, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = c.GetPrompt(r.Context(), mcp.GetPromptRequest{Params: mcp.GetPromptParams{Name: "p"}})
		f.send(auth.NewContext(r.Context(), auth.Context{Subject: "ann"}), mcp.MethodPromptsGet, object{"name": "p"})
	}), false).Send(http.MethodPost, "")
	f.ran(2)
}

func TestAnotherServersHandlerMayCallInProcess(t *testing.T) {
	f := unserved(t, mcpguard.Config{})
	inner := mcptest.Must(client.NewInProcessClient(f.srv))
	defer inner.Close()
	mcptest.Equal(t, inner.Start(t.Context()), nil)
	mcptest.Must(inner.Initialize(t.Context(), mcp.InitializeRequest{}))
	gateway := server.NewMCPServer("gateway", "1")
	gateway.AddTool(mcp.NewTool("open"), inner.CallTool)
	serveBare(t, server.NewStreamableHTTPServer(gateway), true).Tool("open", nil).OK()
	f.ran(1)
}

func TestNewAloneClosesEveryOtherRoute(t *testing.T) {
	f := &fixture{t: t, srv: server.NewMCPServer("test", "1", withTasks)}
	f.srv.AddTool(mcp.NewTool("job", mayBeTask), f.tool)
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("doc://{id}", "doc"), f.resource)
	f.srv.AddNotificationHandler("acme/n", f.notification)
	guard := mcptest.Must(mcpguard.New(t.Context(), f.srv, mcpguard.Config{Logger: quiet}))
	defer guard.Close()
	ann := auth.NewContext(t.Context(), auth.Context{Subject: "ann"})
	namesACaller := server.WithHTTPContextFunc(func(ctx context.Context, _ *http.Request) context.Context {
		return auth.NewContext(ctx, auth.Context{Subject: "ann"})
	})
	c := serveBare(t, server.NewStreamableHTTPServer(f.srv, server.WithStateLess(true), namesACaller), false)
	notify(c, "acme/n", "{}")
	f.ran(0)
	mcptest.Equal(t, listed(c, mcp.MethodResourcesTemplatesList), "")
	mcptest.Contains(t, f.send(ann, mcp.MethodToolsCall, object{"name": "job", "task": object{}}), "taskId")
	mcptest.Lacks(t, string(c.Call(mcp.MethodTasksList, nil).OK().Body), "taskId")
}

func TestHandlerThatIsCalledAsAFunctionIsChecked(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.srv.AddTool(mcp.NewTool("plain"), f.tool)
	f.Guard.Require("plain", scopes.All("read"))
	for _, name := range []string{"read", "plain"} {
		_, err := f.srv.GetTool(name).Handler(guardtest.Context(t, guardtest.Caller{}), mcp.CallToolRequest{})
		mcptest.Equal(t, errors.Is(err, auth.ErrForbidden), true)
	}
	f.ran(0)
}
