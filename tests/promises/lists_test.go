package promises_test

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// nameInCursor returns the item that a filtered list's cursor points at. Each adapter has its own format.
func nameInCursor(cursor string) string {
	if encoded, ok := strings.CutPrefix(cursor, "f1."); ok {
		return string(mcptest.Must(base64.RawURLEncoding.DecodeString(encoded)))
	}
	encoded, _, _ := strings.Cut(cursor, ".")
	return string(mcptest.Must(base64.StdEncoding.DecodeString(encoded)))
}

// listed follows a list's cursors, and returns the names with "|" between pages.
// It fails if a cursor names anything but the last item of its page.
func listed(c mcptest.Client, method methodName) string {
	var pages []string
	params := object{}
	for {
		var page struct {
			Tools, Prompts, Resources, ResourceTemplates []struct{ Name, URI, URITemplate string }
			NextCursor                                   string
		}
		c.Call(method, params).Decode(&page)
		var names, namesOfLast []string
		for _, it := range slices.Concat(page.Tools, page.Prompts, page.Resources, page.ResourceTemplates) {
			names = append(names, it.Name)
			namesOfLast = []string{it.Name, cmp.Or(it.URI, it.URITemplate, it.Name)}
		}
		if names != nil {
			pages = append(pages, strings.Join(names, " "))
		}
		if page.NextCursor == "" {
			return strings.Join(pages, "|")
		}
		if name := nameInCursor(page.NextCursor); !slices.Contains(namesOfLast, name) {
			c.T.Fatalf("the cursor names %q, but the page has %q", name, names)
		}
		params["cursor"] = page.NextCursor
	}
}

var lists = []methodName{"tools/list", "prompts/list", "resources/list", "resources/templates/list"}

// addLetters adds one of each kind for a to i, whose scope is the letter.
func (f *fixture) addLetters() {
	f.srv.deleteTool("read")
	for _, name := range strings.Split("abcdefghi", "") {
		rule := scopes.All(name)
		f.addTool(name, rule)
		f.add(item{Prompt: name, Scopes: rule})
		f.add(item{Resource: "doc://" + name, ListedAs: name, Scopes: rule})
		f.add(item{Template: name + "://{id}", ListedAs: name, Scopes: rule})
	}
}

func TestListsShowAllByDefault(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addLetters()
		for _, list := range lists {
			mcptest.Equal(t, listed(f.user("ann"), list), "a b c d e f g h i")
		}
	})
}

func TestPermittedListsAndTheirCursorsLeakNothing(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.startWith(t, configFrom(t, "MCP_AUTH_LIST=Permitted"), options{PageSize: 2, PublicCache: true})
		f.addLetters()
		ann := f.user("ann", "a", "e", "g", "i")
		for _, list := range lists {
			mcptest.Equal(t, listed(ann, list), "a e|g i")
			mcptest.Equal(t, listed(f.user("bob"), list), "")
			mcptest.Lacks(t, string(ann.Call(list, nil).Body), `"public"`)
		}
		mcptest.Lacks(t, string(ann.Call("resources/read", object{"uri": "doc://a"}).OK().Body), `"public"`)
		ann.Tool("b", nil).HasStatus(403).Challenge(`scope="b"`)
		f.ran(1)
	})
}

func TestPermittedListsShowWhatSomeArgumentsWouldAllow(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{Listing: mcpguard.ListPermitted, Hierarchy: tiers, AppKeys: true, DeniedTools: []string{"blocked"}})
		f.addTool("blocked", scopes.Rule{})
		f.addTool("manage", scopes.ByArgument("action", map[string]scopes.Rule{"update": scopes.All("write"), "delete": scopes.All("admin")}))
		f.addTool("team", scopes.All("team:{id}:write"))
		f.add(item{Tool: "schema", Scopes: scopes.All("read"), AppKeys: true})
		mcptest.Equal(t, listed(f.user("ann", "write", "team:a:read"), "tools/list"), "manage read schema")
		mcptest.Equal(t, listed(f.user("ann", "team:a:write"), "tools/list"), "team")
		mcptest.Equal(t, listed(f.withKey(appkey.Spec{Scopes: []string{"admin"}}), "tools/list"), "schema")
	})
}
