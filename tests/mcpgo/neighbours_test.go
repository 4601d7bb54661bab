package mcpgo_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// lend adds name to f as a tool that calls the handler which other has under that name.
func (f *fixture) lend(other *fixture, name string) {
	f.handle(name, func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		_, err := other.srv.GetTool(name).Handler(ctx, request)
		return "", err
	})
}

func TestOneGuardsRuleAndSettingsOpenNothingOfAnothers(t *testing.T) {
	strict := start(t, true, mcpguard.Config{})
	lax := start(t, true, mcpguard.Config{InsecureSkipScopeChecks: true})
	for range 3 {
		lax.lend(strict, "read") // Each is newer than the strict guard's handler.
	}
	mcptest.Contains(t, string(lax.user("ann").Tool("read", nil).Body), string(auth.ReasonMissingScope))
	strict.ran(0)
	lax.user("ann", "read").Tool("read", nil).OK()
	strict.ran(1)
}

func TestAnotherGuardsAnonymousCallerIsNoPlainCall(t *testing.T) {
	closed := start(t, true, mcpguard.Config{})
	closed.addTool("open", scopes.Rule{})
	front := start(t, true, mcpguard.Config{})
	front.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("open"), Scopes: scopes.Public(), Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return closed.srv.GetTool("open").Handler(ctx, request)
	}})
	mcptest.Contains(t, string(front.withToken("").Tool("open", nil).Body), string(auth.ReasonMissingToken))
	closed.ran(0)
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

func TestHandlerThatAnotherGuardCallsUsesItsOwnStore(t *testing.T) {
	back, front := start(t, true, mcpguard.Config{}), start(t, true, mcpguard.Config{})
	back.addStateTools()
	front.lend(back, "put")
	front.user("ann").Tool("put", object{"value": "kept"}).OK()
	mcptest.Equal(t, back.user("ann").Tool("get", nil).Text(), "kept")
}
