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

// This file drives a server through random histories, beside a model of the documented rules.

// worldRule is "" for no rule, "public", or the one scope that is needed, which may hold {team}.
type worldRule string

func (r worldRule) build(asFunction bool) scopes.Rule {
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

func (r worldRule) scope(team string) string { return strings.ReplaceAll(string(r), "{team}", team) }

// worldTool is one handler.
type worldTool struct {
	name               string
	readOnly, taskOnly bool
	// added is set if the guard added it, with the rule own.
	added bool
	own   worldRule
	// required is set if the latest Require was meant for it, and opened if that made it public.
	required, opened bool
}

// worldRun is what a handler saw.
type worldRun struct {
	tool *worldTool
	team string
}

type world struct {
	*fixture
	dice
	session    string
	defaults   string
	rewrites   bool
	onServer   map[string]*worldTool
	inSession  map[string]*worldTool
	lastAdded  map[string]worldRule
	required   map[string][]worldRule
	retired    map[string][]worldRule
	denied     map[string]bool
	handlerRan chan worldRun
	seen       map[string]bool
}

var worldScopes = []string{"s0", "s1", "t:a", "t:b", "write", "look"}

func newWorld(t *testing.T, v2026 bool, seed uint64, seen map[string]bool) *world {
	w := &world{
		dice: dice{rand.New(rand.NewPCG(seed, 2))}, seen: seen, handlerRan: make(chan worldRun, 8),
		onServer: map[string]*worldTool{}, inSession: map[string]*worldTool{},
		lastAdded: map[string]worldRule{}, required: map[string][]worldRule{}, retired: map[string][]worldRule{}, denied: map[string]bool{},
	}
	var config mcpguard.Config
	w.defaults = []string{"none", "scopes", "function"}[seed%3]
	switch w.defaults {
	case "scopes":
		config.DefaultScopes, config.ReadOnlyScopes = []string{"write"}, []string{"look"}
	case "function":
		config.DefaultRule = func(d mcpguard.Descriptor) scopes.Rule { return w.defaultFor(d.ReadOnly).build(false) }
	}
	w.fixture = start(t, v2026, config, withTasks, server.WithToolCapabilities(false))
	w.addDispatcher(scopes.Public())
	w.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("nest"), Scopes: scopes.Public(), Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return mcp.NewToolResultText(w.send(ctx, mcp.MethodToolsCall, object{"name": request.GetString("tool", ""), "arguments": request.GetArguments()["args"]})), nil
	}})
	w.session = w.user("ann").Connect().Session
	return w
}

func (w *world) defaultFor(readOnly bool) worldRule {
	switch {
	case w.defaults == "none":
		return ""
	case readOnly:
		return "look"
	case w.defaults == "function":
		return "t:{team}"
	}
	return "write"
}

// rulesOf is the model: every rule that a call to the tool must pass.
func (w *world) rulesOf(tool *worldTool) (rules []worldRule) {
	if tool.added {
		rules = append(rules, tool.own)
	} else if earlier, ok := w.lastAdded[tool.name]; ok && earlier != "public" {
		rules = append(rules, earlier)
	}
	rules = append(rules, w.required[tool.name]...)
	if tool == w.inSession[tool.name] {
		rules = append(rules, w.retired[tool.name]...)
	}
	if tool.opened {
		rules = append(rules, "public")
	}
	if tool.own == "" && !tool.required {
		rules = append(rules, w.defaultFor(tool.readOnly))
	}
	return rules
}

// admits takes nil for an anonymous caller.
func (w *world) admits(tool *worldTool, held []string, team string) bool {
	return !w.denied[tool.name] && !slices.ContainsFunc(w.rulesOf(tool), func(r worldRule) bool {
		return r != "public" && (held == nil || r != "" && !slices.Contains(held, r.scope(team)))
	})
}

func (w *world) handlerOf(tool *worldTool) server.ToolHandlerFunc {
	return func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		w.handlerRan <- worldRun{tool, request.GetString("team", "")}
		if scope := request.GetString("check", ""); scope != "" {
			if err := scopes.Check(ctx, scope); err != nil {
				return nil, err
			}
		}
		return mcp.NewToolResultText("ran"), nil
	}
}

// change makes one random change to the server, and to the model.
func (w *world) change(name string) {
	tool, present := &worldTool{name: name, readOnly: w.oneIn(2)}, w.onServer[name]
	definition := mcp.NewTool(name, mcp.WithString("team"), mcp.WithReadOnlyHintAnnotation(tool.readOnly), mayBeTask)
	regular := present == nil || !present.taskOnly
	switch step := w.IntN(12); {
	case step < 3 && regular:
		tool.added, tool.own = true, pickOne[worldRule](w.dice, "", "public", "public", "s0", "t:{team}")
		w.Guard.AddTool(mcpguard.Tool{Tool: definition, Scopes: tool.own.build(w.oneIn(2)), Handler: w.handlerOf(tool)})
		w.onServer[name], w.lastAdded[name] = tool, tool.own
		delete(w.retired, name)
	case step < 5 && regular:
		w.srv.AddTool(definition, w.handlerOf(tool))
		w.onServer[name] = tool
	case step < 6 && (present == nil || present.taskOnly):
		tool.taskOnly = true
		w.srv.AddTaskTool(definition, func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CreateTaskResult, error) {
			_, err := w.handlerOf(tool)(ctx, request)
			return &mcp.CreateTaskResult{}, err
		})
		w.onServer[name] = tool
	case step == 6 && !w.v2026:
		if w.oneIn(2) {
			mcptest.Equal(w.t, w.srv.DeleteSessionTools(w.session, name), nil)
			delete(w.inSession, name)
		} else {
			mcptest.Equal(w.t, w.srv.AddSessionTool(w.session, definition, w.handlerOf(tool)), nil)
			w.inSession[name] = tool
		}
	case step == 7 && regular:
		w.srv.DeleteTools(name)
		delete(w.onServer, name)
	case step == 8:
		w.Guard.RemoveTool(name)
		delete(w.retired, name)
		if w.inSession[name] != nil {
			w.retired[name] = w.required[name]
			if earlier, ok := w.lastAdded[name]; ok && earlier != "public" {
				w.retired[name] = append(w.retired[name], earlier)
			}
		}
		delete(w.onServer, name)
		delete(w.lastAdded, name)
		delete(w.required, name)
	case step == 9 && present != nil && !present.opened:
		present.required = true
		delete(w.retired, name)
		if w.required[name] == nil && w.oneIn(3) {
			w.Guard.Require(name, scopes.Public())
			present.opened = true
		} else {
			rule := pickOne[worldRule](w.dice, "s0", "s1", "t:{team}")
			w.Guard.Require(name, rule.build(true))
			w.required[name] = append(w.required[name], rule)
		}
	case step == 10:
		w.Guard.UndenyTools(name)
		w.denied[name] = w.oneIn(4)
		if w.denied[name] {
			w.Guard.DenyTools(name)
		}
	case step == 11:
		w.srv.Use(changing(aliasTeam))
		w.rewrites = true
	}
}

// caller returns ann with random scopes in her session, or now and then an anonymous caller.
func (w *world) caller() (mcptest.Client, []string) {
	if w.oneIn(6) {
		return w.withToken(""), nil
	}
	held := append(w.subset(worldScopes, 2), "any")
	c := w.user("ann", held...)
	c.Session = w.session
	return c, held
}

// call makes one random call, and holds what ran against the model.
func (w *world) call(name string) {
	c, held := w.caller()
	tool := w.onServer[name]
	if own := w.inSession[name]; own != nil && held != nil {
		tool = own
	}
	route := pickOne(w.dice, "direct", "task", "dispatch", "nest")
	if tool == nil {
		route = "direct"
	} else if tool.taskOnly {
		route = "task"
	}
	sent, final := pickOne(w.dice, "a", "b"), pickOne(w.dice, "a", "b")
	arguments := object{"team": sent, "team_id": final, "check": pickOne(w.dice, "", "s1")}
	if !w.rewrites || route == "dispatch" || tool != nil && tool.taskOnly {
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
			w.awaitEnd(task)
		}
	default:
		c.Tool(route, object{"tool": name, "team": pickOne(w.dice, "a", "b"), "args": arguments})
	}

	ran := len(w.handlerRan) > 0
	want := tool != nil && w.admits(tool, held, sent) && w.admits(tool, held, final) && (route != "task" || held != nil)
	if ran != want || ran && <-w.handlerRan != (worldRun{tool, final}) || len(w.handlerRan) > 0 {
		w.t.Fatalf("%s call with %v by %q: ran is %t, want %t, for %+v", route, arguments, held, ran, want, tool)
	}
	w.seen[fmt.Sprint(route, " ran ", ran)] = true
	if tool != nil && w.admits(tool, held, sent) && !w.admits(tool, held, final) {
		w.seen["changed arguments refused"] = true
	}
	if ran && task != nil {
		w.read(task, tool, []string{sent, final}, arguments["check"] == "s1" && slices.Contains(held, "s1"))
	}
}

// awaitEnd waits with a token that passes every check.
func (w *world) awaitEnd(task object) {
	c := w.user("ann", worldScopes...)
	c.V2026, c.Session = false, w.session
	awaitTask(c, task)
}

// read asks about a finished task with another of ann's tokens.
func (w *world) read(task object, tool *worldTool, teams []string, checked bool) {
	c, held := w.caller()
	want := held != nil && w.admits(tool, held, teams[0]) && w.admits(tool, held, teams[1]) && (!checked || slices.Contains(held, "s1"))
	if got := c.Call(mcp.MethodTasksGet, task).Error == nil; got != want {
		w.t.Fatalf("tasks/get by %q: allowed is %t, want %t, for %+v and teams %q", held, got, want, tool, teams)
	}
	w.seen[fmt.Sprint("read ", want)] = true
}

func TestHandlersRunOnlyAsAModelOfTheHistoryAllows(t *testing.T) {
	mcptest.BothVersions(t, func(t *testing.T, v2026 bool) {
		seen := map[string]bool{}
		for seed := range uint64(12) {
			t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
				w := newWorld(t, v2026, seed, seen)
				for range 80 {
					name := pickOne(w.dice, "x", "y")
					w.change(name)
					w.call(name)
				}
			})
		}
		// Each of four routes ran and was refused, a read was allowed and refused, and a change of arguments mattered.
		mcptest.Equal(t, len(seen), 11)
	})
}
