package promises_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

var modelScopes = []string{"s0", "s1", "s2", "s3", "t:a", "t:b"}

// modelRule is a rule as plain data: scopes, or a choice by the argument "action".
type modelRule struct {
	scopes          []string
	anyOf, readOnly bool
	cases           map[string]modelRule
	viaFunc         bool
}

type modelCase struct {
	hierarchy                             scopes.Hierarchy
	skip                                  bool
	rule                                  modelRule
	public, denied, admitsKeys, hasTarget bool
	kind                                  string // The kind is "anonymous", "token" or "key".
	held                                  []string
	bound                                 string
	arguments                             object
	rights                                scopes.Rights
	resolverFails                         bool
}

func randomRule(d mcptest.Dice, nested bool) modelRule {
	r := modelRule{anyOf: d.OneIn(2), readOnly: d.OneIn(3), viaFunc: d.OneIn(5)}
	if !nested && d.OneIn(3) {
		r.cases = map[string]modelRule{"x": randomRule(d, true), "y": randomRule(d, true)}
	} else {
		r.scopes = d.Subset([]string{"s0", "s1", "s2", "s3", "t:{team}"}, 4)
		r.viaFunc = r.viaFunc && r.scopes != nil
	}
	if strings.Contains(fmt.Sprint(r), "{team}") {
		r.viaFunc = false // A function may not return a template.
	}
	return r
}

func (r modelRule) build() scopes.Rule {
	var built scopes.Rule
	switch {
	case r.cases != nil:
		built = scopes.ByArgument("action", map[string]scopes.Rule{"x": r.cases["x"].build(), "y": r.cases["y"].build()})
	case r.scopes != nil && r.anyOf:
		built = scopes.Any(r.scopes...)
	case r.scopes != nil:
		built = scopes.All(r.scopes...)
	}
	if r.readOnly {
		built = built.ReadOnly()
	}
	if r.viaFunc {
		return scopes.Func(func(context.Context, scopes.Arguments) (scopes.Rule, error) { return built, nil })
	}
	return built
}

func (c *modelCase) implies(held, wanted string) bool {
	return held == wanted || slices.ContainsFunc(c.hierarchy[held], func(lower string) bool { return c.implies(lower, wanted) })
}

func (c *modelCase) meets(held []string, r modelRule) bool {
	met := 0
	for _, scope := range r.scopes {
		wanted := strings.ReplaceAll(scope, "{team}", fmt.Sprint(c.arguments["team"]))
		if slices.ContainsFunc(held, func(h string) bool { return c.implies(h, wanted) }) {
			met++
		}
	}
	return c.skip || met == len(r.scopes) || r.anyOf && met > 0
}

// expect is the decision as the documentation states it, and whether the resolver is asked.
func (c *modelCase) expect() (outcome string, resolved bool) {
	r := c.rule
	known := true
	if r.cases != nil {
		action, _ := c.arguments["action"].(string)
		r, known = r.cases[action]
	}
	team := c.arguments["team"]
	switch {
	case c.kind == "anonymous" && !c.public:
		return "401 missing_token", false
	case c.denied:
		return "200 tool_blocked", false
	case c.public && c.kind == "key" && !c.admitsKeys:
		return "200 oauth_only", false
	case c.public:
		return "ran", false
	case !known, slices.Contains(r.scopes, "t:{team}") && team != "a" && team != "b":
		return "invalid_arguments", false
	case !c.meets(c.held, r):
		return "403 missing_scope", false
	case c.kind == "key" && !c.admitsKeys:
		return "200 oauth_only", false
	case !c.hasTarget:
		return "ran", false
	case c.resolverFails, !r.readOnly && !c.rule.readOnly && !c.rights.CanManage:
		return "200 endpoint_forbidden", true
	case !c.meets(c.rights.Scopes, r):
		return "200 missing_scope", true
	case c.kind == "key" && c.bound != "" && c.bound != c.rights.Target:
		return "200 resource_scope", true
	}
	return "ran", true
}

func (c *modelCase) run(f *fixture) (outcome string, resolved int32) {
	var calls atomic.Int32
	tool := item{Tool: "t", Scopes: c.rule.build(), AppKeys: c.admitsKeys}
	if c.public {
		tool.Scopes = scopes.Public()
	} else if c.hasTarget {
		tool.Target = func(context.Context, auth.Context, scopes.Arguments) (scopes.Rights, error) {
			calls.Add(1)
			if c.resolverFails {
				return c.rights, errDown
			}
			return c.rights, nil
		}
	}
	f.add(tool)
	f.Core.UndenyTools("t")
	if c.denied {
		f.Core.DenyTools("t")
	}
	client := f.withToken("")
	switch c.kind {
	case "token":
		client = f.user("ann", c.held...)
	case "key":
		client = f.withKey(appkey.Spec{Scopes: c.held, Target: c.bound})
	}
	answer := client.Tool("t", c.arguments)
	refusal, refused := errors.AsType[*auth.Error](answer.Err())
	if !refused {
		answer.OK()
		f.ran(1)
		return "ran", calls.Load()
	}
	f.ran(0)
	if refusal.Reason == auth.ReasonInvalidArguments {
		return string(refusal.Reason), calls.Load()
	}
	return fmt.Sprint(answer.Status, " ", refusal.Reason), calls.Load()
}

func TestDecisionsAgreeWithAPlainModel(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		seen := map[string]bool{}
		for seed := range uint64(12) {
			d := mcptest.Dice{Rand: rand.New(rand.NewPCG(seed, 1))}
			hierarchy := scopes.Hierarchy{}
			for i, scope := range modelScopes {
				hierarchy[scope] = d.Subset(modelScopes[i+1:], 4)
			}
			skip := seed%4 == 0
			f := s.start(t, mcpguard.Config{Hierarchy: hierarchy, InsecureSkipScopeChecks: skip, AppKeys: true})
			for range 80 {
				c := modelCase{
					hierarchy: hierarchy, skip: skip, rule: randomRule(d, false),
					public: d.OneIn(10), denied: d.OneIn(10), admitsKeys: !d.OneIn(3),
					hasTarget: !d.OneIn(4), resolverFails: d.OneIn(10),
					kind: mcptest.PickOne(d, "anonymous", "token", "token", "token", "key", "key", "key"),
					held: d.Subset(modelScopes, 2), bound: mcptest.PickOne(d, "", "a", "b"),
					arguments: object{
						"action": mcptest.PickOne[any](d, "x", "x", "y", "y", "z", 1, nil),
						"team":   mcptest.PickOne[any](d, "a", "a", "b", "b", "a:b", nil),
					},
					rights: scopes.Rights{Target: mcptest.PickOne(d, "a", "b"), CanManage: !d.OneIn(4), Scopes: d.Subset(modelScopes, 2)},
				}
				want, resolves := c.expect()
				if got, resolved := c.run(f); got != want || resolved != map[bool]int32{true: 1}[resolves] {
					t.Fatalf("seed %d: got %s after %d resolver calls, want %s, for %+v", seed, got, resolved, want, c)
				}
				seen[want] = true
			}
		}
		mcptest.Equal(t, len(seen), 9) // Every outcome of the model came up.
	})
}
