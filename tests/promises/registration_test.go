package promises_test

import (
	"context"
	"encoding/json"
	"fmt"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestBadRegistrationsFailAtStartUp(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		for says, register := range map[string]func(f *fixture){
			"is not a scope": func(f *fixture) { f.addTool("t", scopes.All("two words")) },
			"names no scope": func(f *fixture) { f.addTool("t", scopes.Any()) },
			"has no Handler": func(f *fixture) { f.srv.add(item{Tool: "t"}) },
			"has no name":    func(f *fixture) { f.addTemplate("", scopes.Rule{}) },
			`tool "raed", but the server has only ["read"]`: func(f *fixture) {
				f.Core.Require("raed", scopes.All("a"))
				f.Core.Handler()
			},
		} {
			t.Run(says, func(t *testing.T) {
				f := s.start(t, mcpguard.Config{})
				defer func() { mcptest.Contains(t, fmt.Sprint(recover()), says) }()
				register(f)
			})
		}
	})
}

func TestRuleMustReadADeclaredArgument(t *testing.T) {
	const says = `reads the argument "teamId", but it has only ["team_id"]`
	misspelled := scopes.All("team:{teamId}:write")
	declared := []string{"team_id"}
	onBothAdapters(t, func(t *testing.T, s setup) {
		for name, register := range map[string]func(f *fixture){
			"AddTool": func(f *fixture) { f.add(item{Tool: "post", Arguments: declared, Scopes: misspelled}) },
			"ByArgument": func(f *fixture) {
				f.add(item{Tool: "post", Arguments: declared, Scopes: scopes.ByArgument("teamId", map[string]scopes.Rule{"a": {}})})
			},
			"AddPrompt":           func(f *fixture) { f.add(item{Prompt: "p", Arguments: declared, Scopes: misspelled}) },
			"AddResourceTemplate": func(f *fixture) { f.addTemplate("a://{team_id}", misspelled) },
			"Require": func(f *fixture) {
				f.addDirectly(item{Tool: "post", Arguments: declared})
				f.Core.Require("post", misspelled)
			},
			"Require first": func(f *fixture) {
				f.Core.Require("post", misspelled)
				f.addDirectly(item{Tool: "post", Arguments: declared})
				f.Core.Handler()
			},
		} {
			t.Run(name, func(t *testing.T) {
				mcptest.Contains(t, panicOf(func() { register(s.start(t, mcpguard.Config{})) }), says)
			})
		}
	})
}

func TestUnreadableSchemaIsReported(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addDirectly(item{Tool: "far", Schema: `{"type":"object","$ref":"https://schemas.test/far.json"}`})
		f.Core.Handler()
		mcptest.Contains(t, f.log.String(), "schema cannot be read", "tool=far")
	})
}

func TestDefinitions(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.startWith(t, mcpguard.Config{DeniedTools: []string{"read"}}, options{PageSize: 1})
		f.addTool(
			"manage",
			scopes.ByArgument("action", map[string]scopes.Rule{"get": scopes.Any("a", "b").ReadOnly(), "put": scopes.All("c", "d")}),
		)
		f.addDirectly(item{Tool: "plain"})
		f.addDirectly(item{Template: "a://{b}"})
		f.add(item{Prompt: "p", AppKeys: true})
		mcptest.Equal(t, string(mcptest.Must(json.Marshal(f.Core.Definitions()))), `[`+
			`{"kind":"tool","name":"manage","rule":"by action {get: a or b (read-only); put: c and d}"},`+
			`{"kind":"tool","name":"plain","rule":"any caller"},`+
			`{"kind":"tool","name":"read","rule":"read","denied":true},`+
			`{"kind":"resource","name":"a://{b}","rule":"any caller"},`+
			`{"kind":"prompt","name":"p","rule":"any caller","appKeys":true}]`)
	})
}

func TestOnlyAToolWithoutATargetCanBePublic(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		target := func(context.Context, auth.Context, scopes.Arguments) (scopes.Rights, error) {
			return scopes.Rights{}, nil
		}
		for _, it := range []item{{Prompt: "p"}, {Resource: "doc://one"}, {Template: "doc://{id}"}, {Tool: "t", Target: target}} {
			it.Scopes = scopes.Public()
			mcptest.Contains(t, panicOf(func() { f.add(it) }), "cannot be public")
		}
	})
}
