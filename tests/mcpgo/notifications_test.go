package mcpgo_test

import (
	"context"
	"fmt"
	"net/http"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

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

func TestNotificationHandlerWithoutARuleIsReported(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.addTool("whoami", scopes.Rule{})
	f.srv.AddNotificationHandler("acme/n", f.notification)
	f.Guard.Handler()
	mcptest.Contains(t, f.log.String(), `level=WARN msg="any authenticated caller may use these`, "tools=[whoami] notifications=[acme/n]")
}

func TestDenialKeepsItsStatusAfterQueuedNotifications(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.handle("late", func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		// The channel is full until mcp-go has passed some of these on to the response.
		changed := mcp.JSONRPCNotification{JSONRPC: "2.0", Notification: mcp.Notification{Method: mcp.MethodNotificationToolsListChanged}}
		queue := server.ClientSessionFromContext(ctx).NotificationChannel()
		for range cap(queue) + 2 {
			queue <- changed
		}
		return "", scopes.Check(ctx, request.GetString("scope", ""))
	})
	ann := f.user("ann", "read").Connect()
	ann.Tool("late", object{"scope": "more"}).HasStatus(403).Challenge(`scope="more"`)
	mcptest.Contains(t, string(ann.Tool("late", object{"scope": "read"}).OK().Body), "list_changed")
}

func TestDenialKeepsItsStatusWithAnEventStore(t *testing.T) {
	options := []server.StreamableHTTPOption{server.WithEventStore(server.NewInMemoryEventStore())}
	f := start(t, false, mcpguard.Config{HTTP: mcpguard.HTTPConfig{ServerOptions: options}})
	f.handle("late", func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		// The queue is full until mcp-go has passed some of these on to the response.
		queue := server.ClientSessionFromContext(ctx).NotificationChannel()
		for range cap(queue) + 2 {
			queue <- mcp.JSONRPCNotification{JSONRPC: "2.0", Notification: mcp.Notification{Method: mcp.MethodNotificationToolsListChanged}}
		}
		return "", scopes.Check(ctx, request.GetString("scope", ""))
	})
	ann := f.user("ann", "read").Connect()
	ann.Tool("late", object{"scope": "more"}).HasStatus(403).Challenge(`scope="more"`)
	mcptest.Contains(t, string(ann.Tool("late", object{"scope": "read"}).OK().Body), "id: ", "list_changed")
}
