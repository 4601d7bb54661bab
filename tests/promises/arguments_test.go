package promises_test

import (
	"context"
	"encoding/json"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestAmbiguousArgumentsAreRefused(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.add(item{Tool: "post", Arguments: []string{"task", "n", "N"}})
		f.addDirectly(item{Tool: "raw", Schema: `{"type":"object","properties":{"task":{}}}`})
		ann := f.user("ann")
		const many = `"1":1,"2":2,"3":3,"4":4,"5":5,"6":6,"7":7,"8":8,`
		for _, arguments := range []string{
			`{"task":"a","TASK":"b"}`, `{"TASK":"b"}`, `{"taſK":"b"}`, `{"task":"a","t\u0061sk":"b"}`,
			`{"x":1,"X":2}`, `{` + many + `"x":1,"X":2}`,
		} {
			ann.Tool("post", json.RawMessage(arguments)).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
			ann.Tool("raw", json.RawMessage(arguments)).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		}
		f.add(item{Prompt: "secret", Scopes: scopes.All("a")})
		f.add(item{Prompt: "open"})
		ann.Call("completion/complete", completion(json.RawMessage(`{"type":"ref/prompt","name":"open","NAME":"secret"}`))).
			Refused(400, -32600, "invalid_request")
		ann.Call("completion/complete", completion(object{"type": "ref/resource", "uri": "unknown://{x}"})).
			Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		f.ran(0)
		ann.Tool("post", json.RawMessage(`{"n":"1","N":"2","task":{"x":1,"X":2}}`)).OK()
	})
}

func TestAmbiguousPromptArgumentsAreRefused(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		anyone := scopes.Func(func(context.Context, scopes.Arguments) (scopes.Rule, error) { return scopes.Public(), nil })
		f.add(item{Prompt: "p", Scopes: anyone})
		f.user("ann").Call("prompts/get", object{"name": "p", "arguments": object{"team": "a", "TEAM": "b"}}).
			Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		f.ran(0)
	})
}

func TestArgumentInAnotherCaseIsRefusedForAComposedSchema(t *testing.T) {
	addArgument := rewriting(func(r *request) {
		if name := r.argument("set"); name != "" {
			r.Arguments[name] = true
		}
	})
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.startWith(t, mcpguard.Config{}, options{Middleware: addArgument})
		const composed = `{"type":"object","allOf":[{"$ref":"#/$defs/base"}],"$defs":{"base":{"properties":{"force":{}}}}}`
		f.addDirectly(item{Tool: "composed", Schema: composed})
		ann := f.user("ann").Connect()
		ann.Tool("composed", object{"FORCE": true}).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		ann.Tool("composed", object{"set": "FORCE"}).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		f.ran(0)
		ann.Tool("composed", object{"force": true}).OK()
	})
}

func TestAmbiguousArgumentsFromMiddlewareAreRefused(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		for name, change := range map[string]func(*request){
			"two cases": func(r *request) { r.Arguments = object{"app": "a", "APP": "b"} },
			"repeated":  func(r *request) { r.RawArguments = json.RawMessage(`{"team":"other","team":"mine"}`) },
		} {
			t.Run(name, func(t *testing.T) {
				f := s.start(t, mcpguard.Config{})
				f.addDirectly(item{Tool: "post", Arguments: []string{"team"}})
				f.srv.use(rewriting(change))
				f.user("ann").Tool("post", object{"team": "mine"}).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
				f.ran(0)
			})
		}
	})
}
