package promises_test

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// aliasTeam lets the argument "team_id" stand for "team".
func aliasTeam(r *request) {
	if alias, ok := r.Arguments["team_id"]; ok {
		r.Arguments["team"] = alias
	}
}

// renameCall gives a tool call the name in its argument "as".
func renameCall(r *request) { r.Name = cmp.Or(r.argument("as"), r.Name) }

func TestChangedArgumentsAreDecidedAgain(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		for _, through := range []string{"guard", "server"} {
			for _, installed := range []string{"before the guard", "after the guard"} {
				t.Run(through+"/"+installed, func(t *testing.T) {
					var o options
					if installed == "before the guard" {
						o.Middleware = rewriting(aliasTeam)
					}
					f := s.startWith(t, mcpguard.Config{}, o)
					ann := f.user("ann", "team:mine:write").Connect()
					if through == "guard" {
						f.add(item{Tool: "post", Arguments: []string{"team"}, Scopes: ownTeam})
					} else {
						f.addDirectly(item{Tool: "post", Arguments: []string{"team"}})
						f.Core.Require("post", ownTeam)
					}
					if installed == "after the guard" {
						f.srv.use(rewriting(aliasTeam))
					}
					ann.Tool("post", object{"team": "mine", "team_id": "other"}).HasStatus(403).Challenge("team:other:write")
					f.ran(0)
					ann.Tool("post", object{"team": "mine", "team_id": "mine"}).OK()
					f.ran(1)
				})
			}
		}
	})
}

func TestChangedPromptsResourcesAndCompletionsAreDecidedAgain(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		ann := f.user("ann", "team:mine:write").Connect()
		f.addDirectly(item{Prompt: "team"})
		f.addDirectly(item{Template: "team://{team}/{change}"})
		f.Core.RequirePrompt("team", ownTeam)
		f.Core.RequireResource("team://{team}/{change}", ownTeam)
		f.srv.use(rewriting(aliasTeam))
		f.srv.use(rewriting(func(r *request) { r.Name = strings.Replace(r.Name, "mine/uri", "other/uri", 1) }))

		for team, status := range map[string]int{"other": 403, "mine": 200} {
			arguments := object{"team": "mine", "team_id": team}
			ann.Call("prompts/get", object{"name": "team", "arguments": arguments}).HasStatus(status)
			params := completion(object{"type": "ref/prompt", "name": "team"})
			params["context"] = object{"arguments": arguments}
			ann.Call("completion/complete", params).HasStatus(status)
		}
		f.ran(2)
		ann.Call("resources/read", object{"uri": "team://mine/uri"}).HasStatus(403)
		f.ran(0)
		ann.Call("resources/read", object{"uri": "team://mine/nothing"}).OK()
		f.ran(1)
	})
}

func TestRenamedRequestNeedsBothRules(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.startWith(t, mcpguard.Config{}, options{Middleware: rewriting(renameCall)})
		f.addTool("open", scopes.Public())
		f.addTool("wipe", scopes.All("admin"))
		f.user("ann").Tool("open", object{"as": "wipe"}).HasStatus(403)
		f.user("ann").Tool("wipe", object{"as": "open"}).HasStatus(403)
		f.ran(0)

		answer := f.withToken("").Tool("open", object{"as": "no tool"})
		// The official SDK picks the handler after its middleware, and mcp-go before.
		if s.officialSDK {
			mcptest.Contains(t, answer.Error.Message, "unknown tool")
			f.ran(0)
		} else {
			answer.OK()
			f.ran(1)
		}
	})
}

func TestRenamedRequestMeetsTheRulesOfItsNewName(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addTool("open", scopes.Public())
		f.addDirectly(item{Tool: "plain"})
		f.addTool("deleted", scopes.All("admin"))
		f.srv.deleteTool("deleted")
		f.Core.DenyTools("blocked", "read")
		f.srv.use(rewriting(renameCall))
		f.withToken("").Tool("open", object{"as": "plain"}).HasStatus(401)
		f.user("ann", "read").Tool("open", object{"as": "read"}).Refused(200, 403, auth.ReasonToolBlocked)

		deleted := f.user("ann").Tool("open", object{"as": "deleted"})
		blocked := f.user("ann").Tool("open", object{"as": "blocked"})
		// The official SDK picks the handler after its middleware, so it finds none under these names.
		if s.officialSDK {
			mcptest.Contains(t, deleted.Error.Message, "unknown tool")
			mcptest.Contains(t, blocked.Error.Message, "unknown tool")
		} else {
			deleted.HasStatus(403)
			blocked.Refused(200, 403, auth.ReasonToolBlocked)
		}
		f.ran(0)
	})
}

func TestCallIsCheckedAgainWhenItsCallerOrRulesChange(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		for name, between := range map[string]func(context.Context, *fixture) context.Context{
			"caller": func(ctx context.Context, _ *fixture) context.Context {
				return auth.NewContext(ctx, auth.Context{Subject: "bob"})
			},
			"rule": func(ctx context.Context, f *fixture) context.Context {
				f.Core.Require("read", scopes.All("more"))
				return ctx
			},
			"deny list": func(ctx context.Context, f *fixture) context.Context {
				f.Core.DenyTools("read")
				return ctx
			},
		} {
			t.Run(name, func(t *testing.T) {
				f := s.start(t, mcpguard.Config{})
				f.srv.use(func(ctx context.Context, _ *request) context.Context { return between(ctx, f) })
				mcptest.Equal(t, errors.Is(f.user("ann", "read").Tool("read", nil).Err(), auth.ErrForbidden), true)
				f.ran(0)
			})
		}
	})
}

func TestCallIsCheckedAgainWhenARuleReplacesTheDefault(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{DefaultScopes: []string{"read"}})
		f.addDirectly(item{Tool: "post"})
		f.srv.use(rewriting(func(*request) { f.Core.Require("post", scopes.All("admin")) }))
		f.user("ann", "read").Tool("post", object{"TEAM": "other"}).Refused(403, 403, auth.ReasonMissingScope)
		f.ran(0)
	})
}
