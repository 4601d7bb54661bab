package mcpgo_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func panicOf(do func()) (text string) {
	defer func() { text = fmt.Sprint(recover()) }()
	do()
	return ""
}

func TestAnOwnStrategysCallerExpiresAndItsHeaderIsHidden(t *testing.T) {
	end := time.Now().Add(time.Hour)
	f := start(t, true, mcpguard.Config{
		HTTP: mcpguard.HTTPConfig{CredentialHeaders: []string{"x-api-key"}},
		Strategy: auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
			return auth.Context{ClientID: r.Header.Get("X-Api-Key"), Scopes: []string{"read"}, ExpiresAt: end}, nil
		}),
	})
	f.handle("headers", func(_ context.Context, request mcp.CallToolRequest) (string, error) {
		return fmt.Sprint(request.Header), nil
	})
	client := f.withToken("").With("X-Api-Key", "the-key").With("X-Other", "shown")
	seen := client.Tool("headers", nil).Text()
	mcptest.Contains(t, seen, "shown")
	mcptest.Lacks(t, seen, "the-key")

	f.Advance(time.Hour)
	client.Tool("read", nil).Refused(401, -32001, auth.ReasonInvalidToken)
	f.ran(0)
}

func TestAChainKeepsABuiltInStrategysLeeway(t *testing.T) {
	issuer := guardtest.NewIssuer(t)
	config := issuer.Config()
	config.Leeway = new(5 * time.Minute)
	f := start(t, true, mcpguard.Config{Strategy: mcptest.Must(auth.NewOAuth(config))})
	f.Advance(61 * time.Minute)
	f.withToken(issuer.Token(guardtest.Caller{Scopes: []string{"read"}})).Tool("read", nil).OK()
}

func TestRequireOthersLeavesNothingOpen(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.srv.AddTool(mcp.NewTool("ruled"), f.tool)
		f.srv.AddTool(mcp.NewTool("forgotten"), f.tool)
		f.srv.AddPrompt(mcp.NewPrompt("p"), f.prompt)
		f.srv.AddResource(mcp.NewResource("a://plain", "r"), f.resource)
		f.srv.AddResourceTemplate(mcp.NewResourceTemplate("b://{id}", "t"), f.resource)
		f.Guard.Require("ruled", scopes.All("read"))
		f.Guard.RequireOthers(scopes.All("admin"))
		for scope, status := range map[string]int{"read": 403, "admin": 200} {
			user := f.user("ann", scope)
			user.Tool("forgotten", nil).HasStatus(status)
			user.Call(mcp.MethodPromptsGet, object{"name": "p"}).HasStatus(status)
			user.Call(mcp.MethodResourcesRead, object{"uri": "a://plain"}).HasStatus(status)
			user.Call(mcp.MethodResourcesRead, object{"uri": "b://1"}).HasStatus(status)
		}
		f.ran(4)
		f.user("ann", "read").Tool("ruled", nil).OK()
		f.user("ann", "read").Tool("read", nil).OK()
	})
}

func TestRequireReportsASecondRuleAndALateSlip(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	f.srv.AddTool(mcp.NewTool("old"), f.tool)
	f.Guard.Require("old", scopes.All("admin"))
	f.Guard.Require("old", scopes.All("admin"))
	mcptest.Contains(t, panicOf(func() { f.Guard.Require("old", scopes.All("read")) }), `"old" requires admin already`)
	f.user("ann", "read").Tool("old", nil).HasStatus(403)
	f.ran(0)

	f.Guard.Require("olde", scopes.All("admin"))
	mcptest.Contains(t, f.log.String(), "check the spelling", "name=olde")
}

func TestHandlerReportsWhatRunWouldHaveSettled(t *testing.T) {
	log := new(mcptest.Log)
	open := mcptest.Must(mcpguard.New(t.Context(), server.NewMCPServer("app", "1"), mcpguard.Config{Logger: slog.New(slog.NewTextHandler(log, nil))}))
	defer open.Close()
	open.Handler()
	mcptest.Contains(t, log.String(), "MCP_AUTH_MODE is unset")

	signIn := mcptest.Must(mcpguard.New(t.Context(), server.NewMCPServer("app", "1"), mcpguard.Config{
		Transport:  mcpguard.TransportHTTP,
		AuthServer: &authserver.Config{LoginURL: "/login", User: func(*http.Request) (authserver.User, error) { return authserver.User{}, nil }},
	}))
	defer signIn.Close()
	mcptest.Contains(t, panicOf(func() { signIn.Handler() }), "MCP_PUBLIC_URL")
}
