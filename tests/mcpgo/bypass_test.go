package mcpgo_test

import (
	"context"
	"encoding/json"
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
	"github.com/mcpguard-go/mcpguard/appkey"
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

func TestNothingRunsPastTheGate(t *testing.T) {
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
			return server.NewStreamableHTTPServer(srv, server.WithStateLess(true), server.WithHTTPContextFunc(func(context.Context, *http.Request) context.Context {
				return context.Background()
			}))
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
	c := mcptest.Must(client.NewSSEMCPClient(serveBare(t, server.NewSSEServer(f.srv, server.WithSSEContextFunc(func(ctx context.Context, _ *http.Request) context.Context {
		return auth.NewContext(ctx, auth.Context{Subject: "ann"})
	})), false).URL + "/sse"))
	defer c.Close()
	mcptest.Equal(t, c.Start(t.Context()), nil)
	mcptest.Must(c.Initialize(t.Context(), mcp.InitializeRequest{}))
	_, err := c.CallTool(t.Context(), mcp.CallToolRequest{Params: mcp.CallToolParams{Name: "open"}})
	mcptest.Contains(t, fmt.Sprint(err), "bypasses the guard")
	f.ran(0)
}

func TestNoTaskIsShownPastTheGate(t *testing.T) {
	f := unserved(t, mcpguard.Config{})
	var created struct{ Result mcp.CreateTaskResult }
	mcptest.Equal(t, json.Unmarshal([]byte(f.send(t.Context(), mcp.MethodToolsCall, object{"name": "open", "task": object{}})), &created), nil)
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

func (f *fixture) notification(context.Context, mcp.JSONRPCNotification) { f.runs.Add(1) }

func notify(c mcptest.Client, method, params string) mcptest.Answer {
	c.T.Helper()
	return c.Send(http.MethodPost, fmt.Sprintf(`{"jsonrpc":"2.0","method":%q,"params":%s}`, method, params))
}

func TestNotificationHandlersHaveRules(t *testing.T) {
	f := start(t, false, mcpguard.Config{DefaultScopes: []string{"write"}, AppKeys: true})
	f.addTool("open", scopes.Public())
	f.Guard.AddNotification(mcpguard.Notification{Method: "acme/added", Scopes: ownTeam, AppKeys: true, Handler: f.notification})
	f.srv.AddNotificationHandler("acme/required", f.notification)
	f.Guard.RequireNotification("acme/required", scopes.All("admin"))
	ann := f.user("ann", "team:mine:write").Connect()
	for _, method := range []string{"acme/late", "notifications/initialized"} {
		f.srv.AddNotificationHandler(method, f.notification)
	}

	notify(ann, "acme/added", `{"team":"other"}`).HasStatus(403).Challenge("team:other:write")
	notify(ann, "acme/required", "{}").HasStatus(403).Challenge(`scope="admin"`)
	notify(ann, "acme/late", "{}").HasStatus(403).Challenge(`scope="write"`)
	notify(f.withToken(""), "acme/late", "{}").HasStatus(401)
	key := f.withKey(appkey.Spec{Scopes: []string{"write", "team:mine:write"}})
	notify(key, "acme/late", "{}").Refused(400, 403, auth.ReasonOAuthOnly)
	// A client sends these unasked, and would take a refusal for a failed connection.
	for _, c := range []mcptest.Client{ann, f.withToken("")} {
		notify(c, "notifications/initialized", "{}").HasStatus(202)
		notify(c, "notifications/cancelled", `{"requestId":1}`).HasStatus(202)
	}
	notify(ann, "acme/unhandled", "{}").HasStatus(202)
	f.srv.HandleMessage(auth.NewContext(t.Context(), auth.Context{Subject: "ann"}), []byte(`{"jsonrpc":"2.0","method":"acme/required"}`))
	f.ran(0)

	notify(key, "acme/added", `{"team":"mine"}`).HasStatus(202)
	notify(f.user("ann", "write"), "notifications/initialized", "{}").HasStatus(202)
	f.ran(2)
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

func TestTwoGuardsOnOneServerBothHold(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	second := mcptest.Must(mcpguard.New(t.Context(), f.srv, mcpguard.Config{Mode: mcpguard.ModeOAuth, OAuth: f.Issuer.Config(), Logger: quiet}))
	defer second.Close()
	second.Require("read", scopes.All("more"))
	for _, c := range []mcptest.Client{f.withToken(""), serveBare(t, second.Handler(), true)} {
		c.URL = strings.TrimSuffix(c.URL, "/mcp") + "/mcp"
		for _, held := range [][]string{{"read"}, {"more"}, {"read", "more"}} {
			c.Token = f.user("ann", held...).Token
			mcptest.Equal(t, c.Tool("read", nil).Err() == nil, len(held) == 2)
		}
		f.ran(1)
	}
}

func TestReplacedHooksListNoToolPastTheGate(t *testing.T) {
	f := unserved(t, mcpguard.Config{})
	server.WithHooks(new(server.Hooks))(f.srv)
	c := serveBare(t, server.NewStreamableHTTPServer(f.srv), true)
	mcptest.Equal(t, listed(c, mcp.MethodToolsList)+listed(c, mcp.MethodPromptsList), "")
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
