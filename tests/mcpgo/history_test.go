package mcpgo_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// This file drives a server through random histories, beside a model of the documented rules. Unlike the model in
// tests/promises, it includes what only mcp-go has: tasks, session tools and handlers that call other handlers.

// historyRule is "" for no rule, "public", or the one scope that is needed, which may hold {team}.
type historyRule string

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

func (r historyRule) scope(team string) string { return strings.ReplaceAll(string(r), "{team}", team) }

// historyTool is one handler.
type historyTool struct {
	name               string
	readOnly, taskOnly bool
	// added is set if the guard added it, with the rule own.
	added bool
	own   historyRule
	// required is set if the latest Require was meant for it, and opened if that made it public.
	required, opened bool
}

// historyRun is what a handler saw.
type historyRun struct {
	tool *historyTool
	team string
}

// history makes random changes to a server, and keeps the model beside it.
type history struct {
	*fixture
	mcptest.Dice
	session    string
	defaults   string
	rewrites   bool
	onServer   map[string]*historyTool
	inSession  map[string]*historyTool
	lastAdded  map[string]historyRule
	required   map[string][]historyRule
	retired    map[string][]historyRule
	denied     map[string]bool
	handlerRan chan historyRun
	seen       map[string]bool
}

var historyScopes = []string{"s0", "s1", "t:a", "t:b", "write", "look"}

func newHistory(t *testing.T, v2026 bool, seed uint64, seen map[string]bool) *history {
	h := &history{
		Dice: mcptest.Dice{Rand: rand.New(rand.NewPCG(seed, 2))}, seen: seen, handlerRan: make(chan historyRun, 8),
		onServer: map[string]*historyTool{}, inSession: map[string]*historyTool{},
		lastAdded: map[string]historyRule{}, required: map[string][]historyRule{},
		retired: map[string][]historyRule{}, denied: map[string]bool{},
	}
	var config mcpguard.Config
	h.defaults = []string{"none", "scopes", "function"}[seed%3]
	switch h.defaults {
	case "scopes":
		config.DefaultScopes = []string{"write"}
		config.ReadOnlyScopes = []string{"look"}
	case "function":
		config.DefaultRule = func(d mcpguard.Descriptor) scopes.Rule { return h.defaultFor(d.ReadOnly).build(false) }
	}
	h.fixture = start(t, v2026, config, withTasks, server.WithToolCapabilities(false))
	h.addDispatcher(scopes.Public())
	h.Guard.AddTool(mcpguard.Tool{
		Tool:   mcp.NewTool("nest"),
		Scopes: scopes.Public(),
		Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return mcp.NewToolResultText(
				h.send(ctx, mcp.MethodToolsCall, object{"name": request.GetString("tool", ""), "arguments": request.GetArguments()["args"]}),
			), nil
		},
	})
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

// rulesOf is the model: every rule that a call to the tool must pass.
func (h *history) rulesOf(tool *historyTool) (rules []historyRule) {
	if tool.added {
		rules = append(rules, tool.own)
	} else if earlier, ok := h.lastAdded[tool.name]; ok && earlier != "public" {
		rules = append(rules, earlier)
	}
	rules = append(rules, h.required[tool.name]...)
	if tool == h.inSession[tool.name] {
		rules = append(rules, h.retired[tool.name]...)
	}
	if tool.opened {
		rules = append(rules, "public")
	}
	if tool.own == "" && !tool.required {
		rules = append(rules, h.defaultFor(tool.readOnly))
	}
	return rules
}

// admits reports whether the model allows a call. held is nil for an anonymous caller.
func (h *history) admits(tool *historyTool, held []string, team string) bool {
	return !h.denied[tool.name] && !slices.ContainsFunc(h.rulesOf(tool), func(r historyRule) bool {
		return r != "public" && (held == nil || r != "" && !slices.Contains(held, r.scope(team)))
	})
}

func (h *history) handlerOf(tool *historyTool) server.ToolHandlerFunc {
	return func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		h.handlerRan <- historyRun{tool, request.GetString("team", "")}
		if scope := request.GetString("check", ""); scope != "" {
			if err := scopes.Check(ctx, scope); err != nil {
				return nil, err
			}
		}
		return mcp.NewToolResultText("ran"), nil
	}
}

// change makes one random change to the server, and to the model.
func (h *history) change(name string) {
	tool := &historyTool{name: name, readOnly: h.OneIn(2)}
	present := h.onServer[name]
	definition := mcp.NewTool(name, mcp.WithString("team"), mcp.WithReadOnlyHintAnnotation(tool.readOnly), mayBeTask)
	regular := present == nil || !present.taskOnly
	switch step := h.IntN(12); {
	case step < 3 && regular:
		tool.added = true
		tool.own = mcptest.PickOne[historyRule](h.Dice, "", "public", "public", "s0", "t:{team}")
		h.Guard.AddTool(mcpguard.Tool{Tool: definition, Scopes: tool.own.build(h.OneIn(2)), Handler: h.handlerOf(tool)})
		h.onServer[name] = tool
		h.lastAdded[name] = tool.own
		delete(h.retired, name)
	case step < 5 && regular:
		h.srv.AddTool(definition, h.handlerOf(tool))
		h.onServer[name] = tool
	case step < 6 && (present == nil || present.taskOnly):
		tool.taskOnly = true
		h.srv.AddTaskTool(definition, func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CreateTaskResult, error) {
			_, err := h.handlerOf(tool)(ctx, request)
			return &mcp.CreateTaskResult{}, err
		})
		h.onServer[name] = tool
	case step == 6 && !h.v2026:
		if h.OneIn(2) {
			mcptest.Equal(h.t, h.srv.DeleteSessionTools(h.session, name), nil)
			delete(h.inSession, name)
		} else {
			mcptest.Equal(h.t, h.srv.AddSessionTool(h.session, definition, h.handlerOf(tool)), nil)
			h.inSession[name] = tool
		}
	case step == 7 && regular:
		h.srv.DeleteTools(name)
		delete(h.onServer, name)
	case step == 8:
		h.Guard.RemoveTool(name)
		delete(h.retired, name)
		if h.inSession[name] != nil {
			h.retired[name] = h.required[name]
			if earlier, ok := h.lastAdded[name]; ok && earlier != "public" {
				h.retired[name] = append(h.retired[name], earlier)
			}
		}
		delete(h.onServer, name)
		delete(h.lastAdded, name)
		delete(h.required, name)
	case step == 9 && present != nil && !present.opened:
		present.required = true
		delete(h.retired, name)
		if h.required[name] == nil && h.OneIn(3) {
			h.Guard.Require(name, scopes.Public())
			present.opened = true
		} else {
			rule := mcptest.PickOne[historyRule](h.Dice, "s0", "s1", "t:{team}")
			h.Guard.Require(name, rule.build(true))
			h.required[name] = append(h.required[name], rule)
		}
	case step == 10:
		h.Guard.UndenyTools(name)
		h.denied[name] = h.OneIn(4)
		if h.denied[name] {
			h.Guard.DenyTools(name)
		}
	case step == 11:
		h.srv.Use(changing(aliasTeam))
		h.rewrites = true
	}
}

// caller returns ann with random scopes in her session, or now and then an anonymous caller.
func (h *history) caller() (mcptest.Client, []string) {
	if h.OneIn(6) {
		return h.withToken(""), nil
	}
	held := append(h.Subset(historyScopes, 2), "any")
	c := h.user("ann", held...)
	c.Session = h.session
	return c, held
}

// call makes one random call, and compares what ran with the model.
func (h *history) call(name string) {
	c, held := h.caller()
	tool := h.onServer[name]
	if own := h.inSession[name]; own != nil && held != nil {
		tool = own
	}
	route := mcptest.PickOne(h.Dice, "direct", "task", "dispatch", "nest")
	if tool == nil {
		route = "direct"
	} else if tool.taskOnly {
		route = "task"
	}
	sent := mcptest.PickOne(h.Dice, "a", "b")
	final := mcptest.PickOne(h.Dice, "a", "b")
	arguments := object{"team": sent, "team_id": final, "check": mcptest.PickOne(h.Dice, "", "s1")}
	if !h.rewrites || route == "dispatch" || tool != nil && tool.taskOnly {
		final = sent // No middleware is on the way.
	}
	var task object
	switch route {
	case "direct":
		c.Tool(name, arguments)
	case "task":
		var created struct{ Task mcp.Task }
		if answer := callAsTask(c, name, arguments); answer.Error == nil {
			answer.Decode(&created)
			task = object{"taskId": created.Task.TaskId}
			h.awaitEnd(task)
		}
	default:
		c.Tool(route, object{"tool": name, "team": mcptest.PickOne(h.Dice, "a", "b"), "args": arguments})
	}

	ran := len(h.handlerRan) > 0
	want := tool != nil && h.admits(tool, held, sent) && h.admits(tool, held, final) && (route != "task" || held != nil)
	if ran != want || ran && <-h.handlerRan != (historyRun{tool, final}) || len(h.handlerRan) > 0 {
		h.t.Fatalf("%s call with %v by %q: ran is %t, want %t, for %+v", route, arguments, held, ran, want, tool)
	}
	h.seen[fmt.Sprint(route, " ran ", ran)] = true
	if tool != nil && h.admits(tool, held, sent) && !h.admits(tool, held, final) {
		h.seen["changed arguments refused"] = true
	}
	if ran && task != nil {
		h.read(task, tool, []string{sent, final}, arguments["check"] == "s1" && slices.Contains(held, "s1"))
	}
}

// awaitEnd waits with a token that passes every check.
func (h *history) awaitEnd(task object) {
	c := h.user("ann", historyScopes...)
	c.V2026 = false
	c.Session = h.session
	awaitTask(c, task)
}

// read asks about a finished task with another of ann's tokens.
func (h *history) read(task object, tool *historyTool, teams []string, checked bool) {
	c, held := h.caller()
	want := held != nil && h.admits(tool, held, teams[0]) && h.admits(tool, held, teams[1]) && (!checked || slices.Contains(held, "s1"))
	if got := c.Call(mcp.MethodTasksGet, task).Error == nil; got != want {
		h.t.Fatalf("tasks/get by %q: allowed is %t, want %t, for %+v and teams %q", held, got, want, tool, teams)
	}
	h.seen[fmt.Sprint("read ", want)] = true
}

func TestHandlersRunOnlyAsAModelOfTheHistoryAllows(t *testing.T) {
	mcptest.BothVersions(t, func(t *testing.T, v2026 bool) {
		seen := map[string]bool{}
		for seed := range uint64(12) {
			t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
				h := newHistory(t, v2026, seed, seen)
				for range 80 {
					name := mcptest.PickOne(h.Dice, "x", "y")
					h.change(name)
					h.call(name)
				}
			})
		}
		// Each of four routes ran and was refused, a read was allowed and refused, and a change of arguments mattered.
		mcptest.Equal(t, len(seen), 11)
	})
}
