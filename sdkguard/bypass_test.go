package sdkguard_test

import (
	"context"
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
