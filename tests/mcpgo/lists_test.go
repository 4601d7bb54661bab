package mcpgo_test

import (
	"encoding/base64"
	"slices"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// listed follows a list's cursors, and returns the names with "|" between pages.
func listed(c mcptest.Client, method mcp.MCPMethod) string {
	var pages []string
	for params := (object{}); ; {
		var page struct {
			Tools, Prompts, Resources, ResourceTemplates []struct{ Name string }
			NextCursor                                   string
		}
		c.Call(method, params).Decode(&page)
		var names []string
		for _, item := range slices.Concat(page.Tools, page.Prompts, page.Resources, page.ResourceTemplates) {
			names = append(names, item.Name)
		}
		if names != nil {
			pages = append(pages, strings.Join(names, " "))
		}
		if page.NextCursor == "" {
			return strings.Join(pages, "|")
		}
		position, _, _ := strings.Cut(page.NextCursor, ".")
		mcptest.Equal(c.T, string(mcptest.Must(base64.StdEncoding.DecodeString(position))), names[len(names)-1])
		params["cursor"] = page.NextCursor
	}
}

var lists = []mcp.MCPMethod{mcp.MethodToolsList, mcp.MethodPromptsList, mcp.MethodResourcesList, mcp.MethodResourcesTemplatesList}

// addLetters adds one of each kind for a to i, whose scope is the letter.
func (f *fixture) addLetters() {
	f.srv.DeleteTools("read")
	for _, name := range strings.Split("abcdefghi", "") {
		rule := scopes.All(name)
		f.addTool(name, rule)
		f.Guard.AddPrompt(mcpguard.Prompt{Prompt: mcp.NewPrompt(name), Scopes: rule, Handler: f.prompt})
		f.Guard.AddResource(mcpguard.Resource{Resource: mcp.NewResource("doc://"+name, name), Scopes: rule, Handler: f.resource})
		f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate(name+"://{id}", name), Scopes: rule, Handler: f.resource})
	}
}

func TestListsShowAllByDefault(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	f.addLetters()
	for _, list := range lists {
		mcptest.Equal(t, listed(f.user("ann"), list), "a b c d e f g h i")
	}
}

func TestPermittedListsAndTheirCursorsLeakNothing(t *testing.T) {
	inBothVersions(t, configFrom(t, "MCP_AUTH_LIST=Permitted"), func(t *testing.T, f *fixture) {
		f.addLetters()
		ann := f.user("ann", "a", "e", "g", "i")
		for _, list := range lists {
			mcptest.Equal(t, listed(ann, list), "a e|g i")
			mcptest.Equal(t, listed(f.user("bob"), list), "")
			mcptest.Lacks(t, string(ann.Call(list, nil).Body), `"public"`)
		}
		mcptest.Lacks(t, string(ann.Call(mcp.MethodResourcesRead, object{"uri": "doc://a"}).OK().Body), `"public"`)
		ann.Tool("b", nil).HasStatus(403).Challenge(`scope="b"`)
	}, server.WithPaginationLimit(2), server.WithCacheHints(60_000, mcp.CacheScopePublic))
}

func TestPermittedListsShowWhatSomeArgumentsWouldAllow(t *testing.T) {
	f := start(t, false, mcpguard.Config{Listing: mcpguard.ListPermitted, Hierarchy: tiers, AppKeys: true, DeniedTools: []string{"blocked"}})
	f.addTool("blocked", scopes.Rule{})
	f.addTool("manage", scopes.ByArgument("action", map[string]scopes.Rule{"update": scopes.All("write"), "delete": scopes.All("admin")}))
	f.addTool("team", scopes.All("team:{id}:write"))
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("schema"), Scopes: scopes.All("read"), AppKeys: true, Handler: f.tool})
	mcptest.Equal(t, listed(f.user("ann", "write", "team:a:read"), mcp.MethodToolsList), "manage read schema")
	mcptest.Equal(t, listed(f.user("ann", "team:a:write"), mcp.MethodToolsList), "team")
	mcptest.Equal(t, listed(f.withKey(appkey.Spec{Scopes: []string{"admin"}}), mcp.MethodToolsList), "schema")
}
