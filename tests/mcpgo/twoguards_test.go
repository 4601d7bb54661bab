package mcpgo_test

import (
	"context"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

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

// forwardTo adds name to f as a tool that calls the handler which other has under that name.
func (f *fixture) forwardTo(other *fixture, name string) {
	f.handle(name, func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		_, err := other.srv.GetTool(name).Handler(ctx, request)
		return "", err
	})
}

func TestLaxGuardDoesNotOpenTheHandlerOfAStrictOne(t *testing.T) {
	strict := start(t, true, mcpguard.Config{})
	lax := start(t, true, mcpguard.Config{InsecureSkipScopeChecks: true})
	for range 3 {
		lax.forwardTo(strict, "read") // Each is newer than the strict guard's handler.
	}
	mcptest.Contains(t, string(lax.user("ann").Tool("read", nil).Body), string(auth.ReasonMissingScope))
	strict.ran(0)
	lax.user("ann", "read").Tool("read", nil).OK()
	strict.ran(1)
}

func TestAnonymousCallerOfAnotherGuardIsRefused(t *testing.T) {
	closed := start(t, true, mcpguard.Config{})
	closed.addTool("open", scopes.Rule{})
	front := start(t, true, mcpguard.Config{})
	front.Guard.AddTool(mcpguard.Tool{
		Tool:   mcp.NewTool("open"),
		Scopes: scopes.Public(),
		Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return closed.srv.GetTool("open").Handler(ctx, request)
		},
	})
	mcptest.Contains(t, string(front.withToken("").Tool("open", nil).Body), string(auth.ReasonMissingToken))
	closed.ran(0)
}

func TestHandlerThatAnotherGuardCallsUsesItsOwnStore(t *testing.T) {
	back := start(t, true, mcpguard.Config{})
	front := start(t, true, mcpguard.Config{})
	back.addStateTools()
	front.forwardTo(back, "put")
	front.user("ann").Tool("put", object{"value": "kept"}).OK()
	mcptest.Equal(t, back.user("ann").Tool("get", nil).Text(), "kept")
}
