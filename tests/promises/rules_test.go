package promises_test

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
)

func TestRulesApplyToEveryMethod(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		rule := scopes.All("a", "b")
		f.addTool("tool", rule)
		f.add(item{Resource: "doc://one", Scopes: rule})
		f.add(item{Template: "item://{id}", Scopes: rule})
		f.add(item{Prompt: "prompt", Scopes: rule})
		f.addDirectly(item{Tool: "old"})
		f.addDirectly(item{Template: "old://{id}"})
		f.addDirectly(item{Prompt: "old"})
		f.Core.Require("old", rule)
		f.Core.RequireResource("old://{id}", rule)
		f.Core.RequirePrompt("old", rule)

		short := f.user("ann", "a").Connect()
		full := f.user("ann", "b", "a").Connect()
		for _, route := range []struct {
			method methodName
			params object
		}{
			{"tools/call", object{"name": "tool"}},
			{"tools/call", object{"name": "old"}},
			{"resources/read", object{"uri": "doc://one"}},
			{"resources/read", object{"uri": "item://7"}},
			{"resources/read", object{"uri": "old://7"}},
			{"prompts/get", object{"name": "prompt"}},
			{"prompts/get", object{"name": "old"}},
			{"completion/complete", completion(object{"type": "ref/prompt", "name": "prompt"})},
			{"completion/complete", completion(object{"type": "ref/resource", "uri": "item://{id}"})},
			{"completion/complete", completion(object{"type": "ref/resource", "uri": "item://7"})},
		} {
			short.Call(route.method, route.params).
				Refused(403, 403, auth.ReasonMissingScope).Challenge(`error="insufficient_scope"`, `scope="a b"`, "resource_metadata=")
			f.ran(0)
			full.Call(route.method, route.params).OK()
			f.ran(1)
		}

		subscribe(short, "free://1", "item://7").Refused(403, 403, auth.ReasonMissingScope)
		full.Listen("item://7")
	})
}

func TestAnyOfAndNoRule(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addTool("either", scopes.Any("a", "b"))
		f.addDirectly(item{Tool: "plain"})
		f.user("ann", "c", "*", "A").Tool("either", nil).HasStatus(403).Challenge(`scope="a"`)
		f.withToken("").Tool("plain", nil).HasStatus(401)
		f.ran(0)
		f.user("ann", "b").Tool("either", nil).OK()
		f.user("ann").Tool("plain", nil).OK()
	})
}

func TestHierarchy(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{Hierarchy: tiers})
		f.handle("computed", func(ctx context.Context, _ request) (string, error) {
			return "", scopes.Check(ctx, "write")
		})
		f.user("ann", "admin").Tool("read", nil).OK()
		f.user("ann", "admin").Tool("computed", nil).OK()
		f.user("ann", "read").Tool("computed", nil).HasStatus(403)
	})
}

func TestRulesThatReadArguments(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addTool(
			"manage",
			scopes.ByArgument("action", map[string]scopes.Rule{"update": scopes.All("write"), "delete": scopes.All("team:{team}:admin")}),
		)
		var asked atomic.Int32
		f.addTool("chosen", scopes.Func(func(_ context.Context, arguments scopes.Arguments) (scopes.Rule, error) {
			asked.Add(1)
			name, err := arguments.String("name")
			if name == "broken" {
				err = errors.New("private detail")
			}
			rules := map[string]scopes.Rule{"free": scopes.Public(), "paid": scopes.All("paid"), "blue": scopes.All("team:{name}:admin")}
			return rules[name], err
		}))
		team := scopes.All("team:{team}:admin")
		f.add(item{Template: "team://{team}/{doc}", Scopes: team})
		f.add(item{Prompt: "team", Scopes: team})
		complete := func(team string) object {
			params := completion(object{"type": "ref/resource", "uri": "team://{team}/{doc}"})
			params["context"] = object{"arguments": object{"team": team}}
			return params
		}

		ann := f.user("ann", "write", "team:blue:admin")
		for _, arguments := range []object{
			nil,
			{"action": "drop"},
			{"action": 1},
			{"ACTION": "update"},
			{"action": "delete"},
			{"action": "delete", "team": "a:b"},
		} {
			ann.Tool("manage", arguments).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		}
		ann.Tool("manage", object{"action": "delete", "team": "red"}).HasStatus(403).Challenge(`scope="team:red:admin"`)
		ann.Call("resources/read", object{"uri": "team://red/a"}).HasStatus(403)
		ann.Call("prompts/get", object{"name": "team", "arguments": object{"team": "red"}}).HasStatus(403)
		ann.Call("completion/complete", complete("red")).HasStatus(403)
		mixed := complete("blue")
		mixed["ref"] = object{"type": "ref/resource", "uri": "team://red/a"}
		ann.Call("completion/complete", mixed).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		ann.Tool("chosen", object{"name": "paid"}).HasStatus(403)
		for _, name := range []string{"unlisted", "broken", "blue"} {
			text := string(ann.Tool("chosen", object{"name": name}).Refused(200, 403, auth.ReasonEndpointForbidden).Body)
			mcptest.Lacks(t, text, "private")
		}
		f.ran(0)

		asked.Store(0)
		ann.Tool("chosen", object{"name": "free"}).OK()
		mcptest.Equal(t, asked.Load(), 1)
		ann.Tool("manage", object{"action": "delete", "team": "blue"}).OK()
		ann.Call("resources/read", object{"uri": "team://blue/a"}).OK()
		ann.Call("prompts/get", object{"name": "team", "arguments": object{"team": "blue"}}).OK()
		ann.Call("completion/complete", complete("blue")).OK()
		f.withToken("").Tool("read", nil).Challenge(`scope="read write"`)
	})
}

func TestPublicTools(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		anonymous := f.withToken("")
		anonymous.Call("tools/list", nil).HasStatus(401)

		f.addTool("open", scopes.Public())
		f.addStateTools()
		f.Core.Require("get", scopes.Rule{})
		f.add(item{Tool: "stateful", Scopes: scopes.Public(), Handler: func(ctx context.Context, _ request) (string, error) {
			return "", state.For(ctx).Set(ctx, "key", 1)
		}})
		f.addDirectly(item{Resource: "doc://one"})

		anonymous = anonymous.Connect()
		mcptest.Equal(t, anonymous.Session, "")
		mcptest.Equal(t, listed(anonymous, "tools/list"), "open stateful")
		mcptest.Equal(t, listed(anonymous, "resources/list"), "")
		for _, tool := range []string{"read", "get", "absent"} {
			anonymous.Tool(tool, nil).Refused(401, -32001, auth.ReasonMissingToken).Challenge("resource_metadata")
		}
		anonymous.Call("resources/read", object{"uri": "doc://one"}).HasStatus(401)
		anonymous.Call("tools/call", object{"name": "open", "task": object{}}).HasStatus(401)
		mcptest.Equal(t, anonymous.Call("subscriptions/listen", nil).Error.Code, -32601)
		anonymous.Call("subscriptions/listen", object{"notifications": object{"resourceSubscriptions": []string{"doc://one"}}}).HasStatus(401)
		anonymous.Send(http.MethodGet, "").HasStatus(405)
		f.withToken("bad").Tool("open", nil).Refused(401, -32001, auth.ReasonInvalidToken)
		anonymous.With("Authorization", "Basic YTpi").Tool("open", nil).HasStatus(401)
		anonymous.Tool("stateful", nil).Invalid(f.v2026, -32600, auth.ReasonInvalidTenant)
		f.ran(0)
		anonymous.Tool("open", nil).OK()
	})
}

func TestDenyListChangesWhileRunning(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		config := configFrom(t, "MCP_AUTH_DENY_TOOLS=read, raed", "MCP_AUTH_DISABLE_SCOPE_CHECKS=true")
		f := s.start(t, config)
		mcptest.Equal(t, f.user("ann").Tool("read", nil).Refused(200, 403, auth.ReasonToolBlocked).Challenge(), "")
		f.ran(0)
		f.Core.UndenyTools("read")
		f.user("ann").Tool("read", nil).OK()
		f.Core.DenyTools("read")
		f.user("ann").Tool("read", nil).Refused(200, 403, auth.ReasonToolBlocked)
		f.ran(1)
		mcptest.Contains(t, f.log.String(), "does not have\" tool=raed")
	})
}

func TestSkippedScopeChecksStillNeedAToken(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{InsecureSkipScopeChecks: true})
		f.handle("computed", func(ctx context.Context, _ request) (string, error) { return "", scopes.Check(ctx, "x") })
		f.withToken("not-a-token").Tool("read", nil).HasStatus(401)
		f.ran(0)
		f.user("ann").Tool("read", nil).OK()
		f.user("ann").Tool("computed", nil).OK()
		mcptest.Contains(t, f.log.String(), "level=WARN", "MCP_AUTH_DISABLE_SCOPE_CHECKS")
	})
}
