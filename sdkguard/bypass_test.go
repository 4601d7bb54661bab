package sdkguard_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/sdkguard"
)

func TestTheSDKsOwnHTTPHandlersRunNothing(t *testing.T) {
	for _, mode := range []mcpguard.Mode{"", mcpguard.ModeNone} {
		f := start(t, newServer(nil), mcpguard.Config{Mode: mode})
		same := func(*http.Request) *mcp.Server { return f.srv }
		// This glue names a caller in the request's context, which a session would keep for later requests.
		serve := func(handler http.Handler) string {
			bare := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				handler.ServeHTTP(w, r.WithContext(auth.NewContext(r.Context(), auth.Context{Subject: "ann", Scopes: []string{"read"}})))
			}))
			t.Cleanup(bare.Close)
			return bare.URL
		}
		stateless := mcptest.Client{T: t, Client: mcpclient.Client{URL: serve(mcp.NewStreamableHTTPHandler(same, &mcp.StreamableHTTPOptions{Stateless: true}))}}
		stateless.Tool("whoami", nil).Refused(200, -32001, auth.ReasonMissingToken)
		stateless.Call("tools/list", nil).Refused(200, -32001, auth.ReasonMissingToken)
		for _, connection := range []mcp.Transport{
			&mcp.StreamableClientTransport{Endpoint: serve(mcp.NewStreamableHTTPHandler(same, nil))},
			&mcp.SSEClientTransport{Endpoint: serve(mcp.NewSSEHandler(same, nil))},
		} {
			_, err := mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(t.Context(), connection, nil)
			mcptest.Contains(t, fmt.Sprint(err), "bypasses the guard")
		}
		f.assertRuns(0)
	}
}

func TestInMemorySessionsHaveTheCallerOfTheirContext(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	call := func(ctx context.Context) error {
		_, err := mcptest.Must(f.inMemory(ctx)).CallTool(t.Context(), &mcp.CallToolParams{Name: "whoami"})
		return err
	}
	mcptest.Contains(t, fmt.Sprint(call(t.Context())), "authentication required")
	mcptest.Contains(t, fmt.Sprint(call(auth.NewContext(t.Context(), auth.Context{Subject: "ann"}))), "needs read")
	f.assertRuns(0)
	mcptest.Equal(t, call(auth.NewContext(t.Context(), auth.Context{Subject: "ann", Scopes: []string{"read"}})), nil)
	f.assertRuns(1)
}

// Such a session could be kept, and would then run other users' calls as the first user.
func TestSessionConnectedWithARequestsContextIsRefused(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	sdkguard.AddTool(f.guard, sdkguard.Tool{Tool: &mcp.Tool{Name: "nest"}}, func(ctx context.Context, _ *mcp.CallToolRequest, _ any) (*mcp.CallToolResult, any, error) {
		_, err := f.inMemory(ctx)
		return text(fmt.Sprint(err)), nil, nil
	})
	for _, c := range []mcptest.Client{f.ann("read"), f.ann("read").Connect()} {
		mcptest.Contains(t, c.Tool("nest", nil).Text(), "bypasses the guard")
	}
}

func TestRequestThatAHandlerPassesToABareHandlerIsRefused(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	bare := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return f.srv }, &mcp.StreamableHTTPOptions{Stateless: true})
	sdkguard.AddTool(f.guard, sdkguard.Tool{Tool: &mcp.Tool{Name: "relay"}}, func(ctx context.Context, _ *mcp.CallToolRequest, _ any) (*mcp.CallToolResult, any, error) {
		body := strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"whoami"}}`)
		request := httptest.NewRequestWithContext(ctx, "POST", "http://localhost/", body)
		request.Header = http.Header{"Content-Type": {"application/json"}, "Accept": {"*/*"}}
		response := httptest.NewRecorder()
		bare.ServeHTTP(response, request)
		return text(response.Body.String()), nil, nil
	})
	mcptest.Contains(t, f.ann("read").Connect().Tool("relay", nil).Text(), "bypasses the guard")
	f.assertRuns(0)
}

// serveInProcess sends a tool call to handler without an HTTP server, and returns the response's body.
func serveInProcess(ctx context.Context, handler http.Handler, header http.Header, tool string) string {
	body := strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"` + tool + `"}}`)
	request := httptest.NewRequestWithContext(ctx, "POST", "http://localhost/mcp", body)
	request.Header = header
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Accept", "application/json, text/event-stream")
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, request)
	return response.Body.String()
}

func (f *fixture) bareHandler() http.Handler {
	return mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return f.srv }, &mcp.StreamableHTTPOptions{Stateless: true})
}

// Adapters for serverless platforms call a handler in this way.
func TestBypassesAreRefusedWithoutAnHTTPServer(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	named := auth.NewContext(t.Context(), auth.Context{Subject: "ann", Scopes: []string{"read"}})
	mcptest.Contains(t, serveInProcess(named, f.bareHandler(), http.Header{}, "whoami"), "bypasses the guard")
	f.assertRuns(0)

	f.addTool("nest", func(ctx context.Context, _ *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		_, err := f.inMemory(ctx)
		return text(fmt.Sprint(err)), nil
	})
	credential := http.Header{"Authorization": {"Bearer " + f.ann().Token}}
	mcptest.Contains(t, serveInProcess(t.Context(), f.guard.Handler(), credential, "nest"), "bypasses the guard")
}

func TestRequestThatOneGuardAdmittedDoesNotOpenAnother(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	other := start(t, newServer(nil), mcpguard.Config{})
	f.addTool("relay", func(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return text(serveInProcess(ctx, other.bareHandler(), request.Extra.Header, "whoami")), nil
	})
	mcptest.Contains(t, f.ann("read").Tool("relay", nil).Text(), "bypasses the guard")
	other.assertRuns(0)
}

func TestInMemoryMessagesHaveTheGatesLimits(t *testing.T) {
	events := make(chan mcpguard.AuditEvent, 10)
	f := start(t, newServer(nil), mcpguard.Config{Audit: func(_ context.Context, event mcpguard.AuditEvent) { events <- event }})
	session := mcptest.Must(f.inMemory(auth.NewContext(t.Context(), auth.Context{Subject: "ann", Scopes: []string{"read"}})))
	deep := json.RawMessage(strings.Repeat(`{"a":`, 200) + "1" + strings.Repeat("}", 200))
	_, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "whoami", Arguments: deep})
	mcptest.Contains(t, fmt.Sprint(err), "levels deep")
	f.assertRuns(0)
	for event := receive(t, events); event.Reason != auth.ReasonTooLarge; {
		event = receive(t, events)
	}
}

func TestInMemoryNotificationNeedsTheDefaultRule(t *testing.T) {
	var f *fixture
	f = start(t, newServer(&mcp.ServerOptions{
		ProgressNotificationHandler: func(context.Context, *mcp.ProgressNotificationServerRequest) { f.runs.Add(1) },
	}), mcpguard.Config{DefaultScopes: []string{"admin"}})
	for held, runs := range map[string]int32{"read": 0, "admin": 1} {
		session := mcptest.Must(f.inMemory(auth.NewContext(t.Context(), auth.Context{Subject: "ann", Scopes: []string{held}})))
		mcptest.Equal(t, session.NotifyProgress(t.Context(), &mcp.ProgressNotificationParams{ProgressToken: "p"}), nil)
		// The SDK handles a notification before the requests that follow it.
		mcptest.Must(session.ListTools(t.Context(), nil))
		f.assertRuns(runs)
	}
}
