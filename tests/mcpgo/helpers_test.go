package mcpgo_test

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/tenant"
)

const secret = "0123456789abcdef0123456789abcdef"

var quiet = slog.New(slog.DiscardHandler)

var ownTeam = scopes.All("team:{team}:write")

var readOnlyHint = mcp.WithReadOnlyHintAnnotation(true)

// configFrom reads a Config from an environment that holds only variables, each NAME=value.
func configFrom(t *testing.T, variables ...string) mcpguard.Config {
	for _, name := range append(settings.EnvNames(new(mcpguard.Config)), "MCP_ENV", "NODE_ENV") {
		t.Setenv(name, "")
	}
	for _, setting := range variables {
		name, value, _ := strings.Cut(setting, "=")
		t.Setenv(name, value)
	}
	return mcpguard.ConfigFromEnv()
}

func completion(ref any) object {
	return object{"ref": ref, "argument": object{"name": "a", "value": ""}}
}

// withKey returns a client with a new app key of the tenant acme.
func (f *fixture) withKey(spec appkey.Spec) mcptest.Client {
	_, key, err := appkey.Create(tenant.NewContext(state.NewContext(f.t.Context(), f.Guard.Store()), "acme"), spec)
	mcptest.Equal(f.t, err, nil)
	return f.withToken(key.Reveal())
}

var lists = []mcp.MCPMethod{mcp.MethodToolsList, mcp.MethodPromptsList, mcp.MethodResourcesList, mcp.MethodResourcesTemplatesList}

// listed returns the names in a list, and fails if there is more than one page.
func listed(c mcptest.Client, method mcp.MCPMethod) string {
	var page struct {
		Tools, Prompts, Resources, ResourceTemplates []struct{ Name string }
		NextCursor                                   string
	}
	c.Call(method, nil).Decode(&page)
	mcptest.Equal(c.T, page.NextCursor, "")
	var names []string
	for _, item := range slices.Concat(page.Tools, page.Prompts, page.Resources, page.ResourceTemplates) {
		names = append(names, item.Name)
	}
	return strings.Join(names, " ")
}

func teamTool(options ...mcp.ToolOption) mcp.Tool {
	return mcp.NewTool("post", append(options, mcp.WithString("team"))...)
}

// aliasTeam lets the argument "team_id" stand for "team".
func aliasTeam(request *mcp.CallToolRequest) {
	if old, ok := request.GetArguments()["team_id"]; ok {
		request.GetArguments()["team"] = old
	}
}

func changing(change func(*mcp.CallToolRequest)) server.ToolHandlerMiddleware {
	return func(next server.ToolHandlerFunc) server.ToolHandlerFunc {
		return func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			change(&request)
			return next(ctx, request)
		}
	}
}
