package promises_test

import (
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestDefaultCoversWhateverIsAddedLater(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		config := configFrom(t, "MCP_AUTH_DEFAULT_SCOPES=write, more", "MCP_AUTH_READONLY_SCOPES=look")
		f := s.start(t, config)
		reader := f.user("ann", "look", "read").Connect()
		writer := f.user("ann", "write", "more").Connect()
		f.withToken("").Tool("read", nil).Challenge(`scope="look more read write"`)
		f.addTool("added", scopes.Rule{})
		f.addDirectly(item{Tool: "straight"})
		f.addDirectly(item{Tool: "peek", ReadOnly: true})
		f.addDirectly(item{Prompt: "p"})
		f.addDirectly(item{Resource: "a://b"})
		f.addDirectly(item{Template: "c://{d}"})
		for _, route := range []struct {
			method methodName
			params object
		}{
			{"tools/call", object{"name": "added"}},
			{"tools/call", object{"name": "straight"}},
			{"prompts/get", object{"name": "p"}},
			{"resources/read", object{"uri": "a://b"}},
			{"resources/read", object{"uri": "c://1"}},
			{"completion/complete", completion(object{"type": "ref/resource", "uri": "c://{d}"})},
		} {
			reader.Call(route.method, route.params).HasStatus(403).Challenge(`scope="write more"`)
			f.ran(0)
			writer.Call(route.method, route.params).OK()
			f.ran(1)
		}
		reader.Call("subscriptions/listen", object{"notifications": object{"resourceSubscriptions": []string{"unknown://1"}}}).HasStatus(403)
		writer.Tool("peek", nil).HasStatus(403).Challenge(`scope="look"`)
		f.ran(0)
		reader.Tool("peek", nil).OK()
		reader.Tool("read", nil).OK()
		mcptest.Lacks(t, f.log.String(), "any authenticated caller")
	})
}

func TestDefaultCoversATemplateBehindAnOpenOne(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{DefaultScopes: []string{"write"}})
		f.addDirectly(item{Template: "doc://hr/{id}"})
		f.add(item{Template: "doc://{+path}", Scopes: scopes.All("read")})
		f.user("ann", "read").Call("resources/read", object{"uri": "doc://hr/1"}).HasStatus(403)
		f.ran(0)
		f.user("ann", "read").Call("resources/read", object{"uri": "doc://blog/1"}).OK()
	})
}

func TestDefaultRuleIsAFunctionOfTheDefinition(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		config := mcpguard.Config{Listing: mcpguard.ListPermitted, DefaultRule: func(d mcpguard.Descriptor) scopes.Rule {
			switch {
			case d.Name == "forgotten":
				return scopes.Rule{}
			case d.Destructive:
				return scopes.All("admin")
			case d.ReadOnly:
				return scopes.Public()
			}
			return scopes.All(d.Kind)
		}}
		f := s.start(t, config)
		f.addTool("open", scopes.Public())
		f.addDirectly(item{Tool: "unhinted", Schema: `{"type":"object"}`})
		f.addDirectly(item{Tool: "look", ReadOnly: true})
		f.addDirectly(item{Tool: "exempt"})
		f.Core.Require("exempt", scopes.Rule{})
		ann := f.user("ann")
		ann.Tool("unhinted", nil).HasStatus(403).Challenge(`scope="admin"`)
		f.withToken("").Tool("look", nil).HasStatus(401).Challenge(`scope="admin read"`)
		f.addDirectly(item{Prompt: "late"})
		f.withToken("").Tool("look", nil).Challenge(`scope="admin prompt read"`)
		f.addDirectly(item{Tool: "forgotten"})
		f.user("ann", "admin", "tool").Tool("forgotten", nil).Refused(200, 403, auth.ReasonEndpointForbidden)
		f.ran(0)
		mcptest.Equal(t, listed(ann, "tools/list"), "exempt look open")
		ann.Tool("look", nil).OK()
		ann.Tool("exempt", nil).OK()
		mcptest.Contains(t, panicOf(func() { f.Core.Handler() }), `Config.DefaultRule gives no rule for the tool "forgotten"`)
	})
}

func TestDefaultRuleAndScopesBothHold(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{
			DefaultScopes: []string{"a"},
			DefaultRule:   func(mcpguard.Descriptor) scopes.Rule { return scopes.All("b") },
		})
		f.addTool("tool", scopes.Rule{})
		f.user("ann", "a").Tool("tool", nil).HasStatus(403)
		f.user("ann", "b").Tool("tool", nil).HasStatus(403)
		f.ran(0)
		mcptest.Equal(t, f.Core.Definitions()[1].Rule, "a, and also b")
	})
}

func TestStartUpNamesWhatHasNoRule(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addTool("whoami", scopes.Rule{})
		f.addDirectly(item{Prompt: "p"})
		f.Core.Handler()
		mcptest.Contains(t, f.log.String(), `level=WARN msg="any authenticated caller may use these`, "tools=[whoami] prompts=[p]")
	})
}

func TestChallengeNamesTheDefaultScopesOfWhatIsAddedLater(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		byName := func(d mcpguard.Descriptor) scopes.Rule { return scopes.All("use:" + d.Name) }
		f := s.start(t, mcpguard.Config{DefaultRule: byName})
		mcptest.Lacks(t, f.withToken("").Initialize().Challenge("read"), "use:later")
		f.add(item{Tool: "later"})
		f.withToken("").Initialize().Challenge("use:later")
	})
}
