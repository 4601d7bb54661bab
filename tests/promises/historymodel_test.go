package promises_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// historyRule is "" for no rule, "public", or the one scope that is needed, which may hold {team}.
type historyRule string

func (r historyRule) scope(team string) string { return strings.ReplaceAll(string(r), "{team}", team) }

func (r historyRule) build(asFunction bool) scopes.Rule {
	switch {
	case r == "":
		return scopes.Rule{}
	case r == "public":
		return scopes.Public()
	case !asFunction:
		return scopes.All(string(r))
	}
	return scopes.Func(func(_ context.Context, arguments scopes.Arguments) (scopes.Rule, error) {
		team, err := arguments.String("team")
		return scopes.All(r.scope(team)), err
	})
}

// historyTool is what the model knows of one handler.
type historyTool struct {
	readOnly bool
	// rules holds the rule that it was added with or has inherited, if any.
	rules []historyRule
	// exempt is set if the default rule does not apply, and public if Require made it public.
	exempt, public bool
}

// historyName is what the model knows of one name.
type historyName struct {
	tool *historyTool
	// inherited is what a tool that is added through the SDK keeps of the guard's last tool of this name.
	inherited []historyRule
	required  []historyRule
	denied    bool
}

// historyRun is what a handler saw.
type historyRun struct {
	tool *historyTool
	team string
}

// history makes random changes to a server, and keeps a model of the documented rules beside it.
type history struct {
	*fixture
	mcptest.Dice
	defaults   string
	rewrites   bool
	session    string
	names      map[string]*historyName
	handlerRan chan historyRun
}

func newHistory(t *testing.T, s setup, seed uint64) *history {
	h := &history{
		Dice:       mcptest.Dice{Rand: rand.New(rand.NewPCG(seed, 2))},
		defaults:   []string{"none", "scopes", "function"}[seed%3],
		names:      map[string]*historyName{"x": {}, "y": {}},
		handlerRan: make(chan historyRun, 8),
	}
	var config mcpguard.Config
	switch h.defaults {
	case "scopes":
		config.DefaultScopes = []string{"write"}
		config.ReadOnlyScopes = []string{"look"}
	case "function":
		config.DefaultRule = func(d mcpguard.Descriptor) scopes.Rule { return h.defaultFor(d.ReadOnly).build(false) }
	}
	h.fixture = s.start(t, config)
	// With a public tool, the gate always lets anonymous callers in.
	h.addTool("open", scopes.Public())
	h.session = h.user("ann").Connect().Session
	return h
}

func (h *history) defaultFor(readOnly bool) historyRule {
	switch {
	case h.defaults == "none":
		return ""
	case readOnly:
		return "look"
	case h.defaults == "function":
		return "t:{team}"
	}
	return "write"
}

// admits reports whether the model allows a call. held is nil for an anonymous caller.
func (h *history) admits(n *historyName, held []string, team string) bool {
	if n.tool == nil || n.denied {
		return false
	}
	rules := slices.Concat(n.tool.rules, n.required)
	if !n.tool.exempt {
		rules = append(rules, h.defaultFor(n.tool.readOnly))
	}
	return !slices.ContainsFunc(rules, func(r historyRule) bool {
		return r != "public" && (held == nil || r != "" && !slices.Contains(held, r.scope(team)))
	})
}

// change makes one random change to the server and to the model.
func (h *history) change(name string) {
	n := h.names[name]
	tool := &historyTool{readOnly: h.OneIn(2)}
	it := item{Tool: name, Arguments: []string{"team"}, ReadOnly: tool.readOnly, Untyped: h.OneIn(2)}
	it.Handler = func(_ context.Context, r request) (string, error) {
		h.handlerRan <- historyRun{tool, r.argument("team")}
		return "ran", nil
	}
	switch step := h.IntN(11); {
	case step < 3:
		own := mcptest.PickOne[historyRule](h.Dice, "", "public", "public", "s0", "t:{team}")
		it.Scopes = own.build(h.OneIn(2))
		h.add(it)
		tool.rules = []historyRule{own}
		tool.exempt = own != ""
		n.tool = tool
		n.inherited = nil
		if own != "public" {
			n.inherited = tool.rules
		}
	case step < 5:
		h.addDirectly(it)
		tool.rules = n.inherited
		n.tool = tool
	case step == 5:
		h.srv.deleteTool(name)
		n.tool = nil
	case step == 6:
		h.Core.RemoveTool(name)
		*n = historyName{denied: n.denied}
	case step < 9 && n.tool != nil && !n.tool.public:
		n.tool.exempt = true
		if n.required == nil && h.OneIn(3) {
			h.Core.Require(name, scopes.Public())
			n.tool.public = true
		} else {
			rule := mcptest.PickOne[historyRule](h.Dice, "s0", "s1", "t:{team}")
			h.Core.Require(name, rule.build(true))
			n.required = append(n.required, rule)
		}
	case step == 9:
		h.Core.UndenyTools(name)
		n.denied = h.OneIn(4)
		if n.denied {
			h.Core.DenyTools(name)
		}
	case step == 10:
		h.srv.use(rewriting(aliasTeam))
		h.rewrites = true
	}
}

// call makes one random call, compares what ran with the model, and returns the kind of outcome.
func (h *history) call(name string) string {
	c := h.withToken("")
	var held []string
	if !h.OneIn(6) {
		held = append(h.Subset([]string{"s0", "s1", "t:a", "t:b", "write", "look"}, 2), "any")
		c = h.user("ann", held...)
		c.Session = h.session
	}
	sent := mcptest.PickOne(h.Dice, "a", "b")
	final := mcptest.PickOne(h.Dice, "a", "b")
	answer := c.Tool(name, object{"team": sent, "team_id": final})
	if !h.rewrites {
		final = sent
	}

	n := h.names[name]
	want := h.admits(n, held, sent) && h.admits(n, held, final)
	ran := len(h.handlerRan) > 0
	if ran != want || ran && <-h.handlerRan != (historyRun{n.tool, final}) || len(h.handlerRan) > 0 {
		h.t.Fatalf("call for team %s, then %s, by %q: ran is %t, want %t, for %+v of %+v: %s",
			sent, final, held, ran, want, n.tool, n, answer.Body)
	}
	mcptest.Equal(h.t, answer.Error == nil, want)
	if !want && h.admits(n, held, sent) {
		return "changed arguments refused"
	}
	return fmt.Sprint("ran ", ran, ", anonymous ", held == nil)
}

func TestHandlersRunOnlyAsAModelOfTheHistoryAllows(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		seen := map[string]bool{}
		for seed := range uint64(12) {
			t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
				h := newHistory(t, s, seed)
				for range 80 {
					name := mcptest.PickOne(h.Dice, "x", "y")
					h.change(name)
					seen[h.call(name)] = true
				}
			})
		}
		// Callers with and without a token were both admitted and refused, and a change of arguments mattered.
		mcptest.Equal(t, len(seen), 5)
	})
}
