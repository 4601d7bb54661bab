package mcpgo_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/tenant"
)

var tiers = scopes.Hierarchy{"admin": {"write"}, "write": {"read"}}

func (f *fixture) tenantContext(id string) context.Context {
	return tenant.NewContext(state.NewContext(f.t.Context(), f.Guard.Store()), id)
}

// withKey is a caller with a new app key of the tenant acme.
func (f *fixture) withKey(spec appkey.Spec) mcptest.Client {
	_, key, err := appkey.Create(f.tenantContext("acme"), spec)
	mcptest.Equal(f.t, err, nil)
	return f.withToken(key.Reveal())
}

func TestHierarchy(t *testing.T) {
	f := start(t, false, mcpguard.Config{Hierarchy: tiers})
	f.handle("computed", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
		return "", scopes.Check(ctx, "write")
	})
	f.user("ann", "admin").Tool("read", nil).OK()
	f.user("ann", "admin").Tool("computed", nil).OK()
	f.user("ann", "read").Tool("computed", nil).HasStatus(403)

	_, err := mcpguard.New(t.Context(), server.NewMCPServer("t", "1"), mcpguard.Config{Hierarchy: scopes.Hierarchy{"a": {"b"}, "b": {"c"}, "c": {"b"}}})
	mcptest.Contains(t, err.Error(), "b implies c implies b")
}

func TestRulesThatReadArguments(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		f.addTool("manage", scopes.ByArgument("action", map[string]scopes.Rule{"update": scopes.All("write"), "delete": scopes.All("team:{team}:admin")}))
		var asked atomic.Int32
		f.addTool("chosen", scopes.Func(func(_ context.Context, arguments scopes.Arguments) (scopes.Rule, error) {
			asked.Add(1)
			name, err := arguments.String("name")
			if name == "broken" {
				err = errors.New("private detail")
			}
			return map[string]scopes.Rule{"free": scopes.Public(), "paid": scopes.All("paid"), "blue": scopes.All("team:{name}:admin")}[name], err
		}))
		team := scopes.All("team:{team}:admin")
		f.Guard.AddResourceTemplate(mcpguard.ResourceTemplate{Template: mcp.NewResourceTemplate("team://{team}/{doc}", "team"), Scopes: team, Handler: f.resource})
		f.Guard.AddPrompt(mcpguard.Prompt{Prompt: mcp.NewPrompt("team"), Scopes: team, Handler: f.prompt})
		complete := func(team string) object {
			params := completion(object{"type": "ref/resource", "uri": "team://{team}/{doc}"})
			params["context"] = object{"arguments": object{"team": team}}
			return params
		}

		ann := f.user("ann", "write", "team:blue:admin")
		for _, arguments := range []object{nil, {"action": "drop"}, {"action": 1}, {"ACTION": "update"}, {"action": "delete"}, {"action": "delete", "team": "a:b"}} {
			ann.Tool("manage", arguments).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		}
		ann.Tool("manage", object{"action": "delete", "team": "red"}).HasStatus(403).Challenge(`scope="team:red:admin"`)
		ann.Call(mcp.MethodResourcesRead, object{"uri": "team://red/a"}).HasStatus(403)
		ann.Call(mcp.MethodPromptsGet, object{"name": "team", "arguments": object{"team": "red"}}).HasStatus(403)
		ann.Call(mcp.MethodCompletionComplete, complete("red")).HasStatus(403)
		mixed := complete("blue")
		mixed["ref"] = object{"type": "ref/resource", "uri": "team://red/a"}
		ann.Call(mcp.MethodCompletionComplete, mixed).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		ann.Tool("chosen", object{"name": "paid"}).HasStatus(403)
		for _, name := range []string{"unlisted", "broken", "blue"} {
			mcptest.Lacks(t, string(ann.Tool("chosen", object{"name": name}).Refused(200, 403, auth.ReasonEndpointForbidden).Body), "private")
		}
		f.ran(0)

		asked.Store(0)
		ann.Tool("chosen", object{"name": "free"}).OK()
		mcptest.Equal(t, asked.Load(), 1)
		ann.Tool("manage", object{"action": "delete", "team": "blue"}).OK()
		ann.Call(mcp.MethodResourcesRead, object{"uri": "team://blue/a"}).OK()
		ann.Call(mcp.MethodPromptsGet, object{"name": "team", "arguments": object{"team": "blue"}}).OK()
		ann.Call(mcp.MethodCompletionComplete, complete("blue")).OK()
		f.withToken("").Tool("read", nil).Challenge(`scope="read write"`)
	})
}

func TestPublicTools(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		anonymous := f.withToken("")
		anonymous.Call(mcp.MethodToolsList, nil).HasStatus(401)

		f.addTool("open", scopes.Public(), mcp.WithTaskSupport(mcp.TaskSupportOptional))
		f.addStateTools()
		f.Guard.Require("get", scopes.Rule{})
		f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("stateful"), Scopes: scopes.Public(), Handler: func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return nil, state.For(ctx).Set(ctx, "key", 1)
		}})
		f.srv.AddResource(mcp.NewResource("doc://one", "one"), f.resource)

		anonymous = anonymous.Connect()
		mcptest.Equal(t, anonymous.Session, "")
		mcptest.Equal(t, listed(anonymous, mcp.MethodToolsList), "open stateful")
		mcptest.Equal(t, listed(anonymous, mcp.MethodResourcesList), "")
		for _, tool := range []string{"read", "get", "absent"} {
			anonymous.Tool(tool, nil).Refused(401, -32001, auth.ReasonMissingToken).Challenge("resource_metadata")
		}
		anonymous.Call(mcp.MethodResourcesRead, object{"uri": "doc://one"}).HasStatus(401)
		anonymous.Call(mcp.MethodToolsCall, object{"name": "open", "task": object{}}).HasStatus(401)
		mcptest.Equal(t, anonymous.Call(mcp.MethodSubscriptionsListen, nil).Error.Code, -32601)
		anonymous.Call(mcp.MethodSubscriptionsListen, object{"notifications": object{"resourceSubscriptions": []string{"doc://one"}}}).HasStatus(401)
		anonymous.Send(http.MethodGet, "").HasStatus(405)
		f.withToken("bad").Tool("open", nil).Refused(401, -32001, auth.ReasonInvalidToken)
		anonymous.With("Authorization", "Basic YTpi").Tool("open", nil).HasStatus(401)
		anonymous.Tool("stateful", nil).Invalid(f.v2026, -32600, auth.ReasonInvalidTenant)
		f.ran(0)
		anonymous.Tool("open", nil).OK()
	})
}

func TestDenyListChangesWhileRunning(t *testing.T) {
	config := configFrom(t, "MCP_AUTH_DENY_TOOLS=read, raed", "MCP_AUTH_DISABLE_SCOPE_CHECKS=true")
	inBothVersions(t, config, func(t *testing.T, f *fixture) {
		mcptest.Equal(t, f.user("ann").Tool("read", nil).Refused(200, 403, auth.ReasonToolBlocked).Challenge(), "")
		f.ran(0)
		f.Guard.UndenyTools("read")
		f.user("ann").Tool("read", nil).OK()
		f.Guard.DenyTools("read")
		f.user("ann").Tool("read", nil).Refused(200, 403, auth.ReasonToolBlocked)
		f.ran(1)
		mcptest.Contains(t, f.log.String(), "does not have\" tool=raed")
	})
}

func TestAppKeysReachOnlyWhatAdmitsThem(t *testing.T) {
	inBothVersions(t, mcpguard.Config{AppKeys: true}, func(t *testing.T, f *fixture) {
		f.addStateTools()
		f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("get"), AppKeys: true, Handler: func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			caller, _ := auth.FromContext(ctx)
			var value string
			err := state.For(ctx).Get(ctx, "key", &value)
			return mcp.NewToolResultText(fmt.Sprint(caller.Kind, " ", value)), err
		}})
		f.srv.AddResource(mcp.NewResource("doc://one", "one"), f.resource)
		f.srv.AddPrompt(mcp.NewPrompt("plain"), f.prompt)
		f.user("ann").Tool("put", object{"value": "acme's"}).OK()

		key := f.withKey(appkey.Spec{Scopes: []string{"read"}, Lifetime: time.Hour}).Connect()
		mcptest.Equal(t, key.Tool("get", nil).Text(), "app_key acme's")
		key.Tool("read", nil).Refused(200, 403, auth.ReasonOAuthOnly)
		key.Call(mcp.MethodResourcesRead, object{"uri": "doc://one"}).Refused(200, 403, auth.ReasonOAuthOnly)
		key.Call(mcp.MethodPromptsGet, object{"name": "plain"}).Refused(200, 403, auth.ReasonOAuthOnly)
		key.Call(mcp.MethodSubscriptionsListen, object{"notifications": object{"resourceSubscriptions": []string{"doc://one"}}}).Refused(200, 403, auth.ReasonOAuthOnly)
		f.ran(0)

		stream := key.Listen()
		mcptest.Equal(t, appkey.Revoke(f.tenantContext("acme"), mcptest.Must(appkey.List(f.tenantContext("acme")))[0].ID), nil)
		key.Tool("get", nil).Refused(401, -32001, auth.ReasonInvalidToken)
		f.Advance(15 * time.Second)
		stream.ExpectEnd()
		mcptest.Lacks(t, f.log.String(), key.Token)
	})
}

func TestAStrategyChainsAfterTheMode(t *testing.T) {
	issuer := guardtest.NewIssuer(t)
	f := start(t, false, mcpguard.Config{Mode: mcpguard.ModeOAuth, OAuth: issuer.Config(), Strategy: auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
		return auth.Context{ClientID: "fallback", Issuer: r.Header.Get("X-Issuer"), TenantID: "acme"}, nil
	})})
	f.addStateTools()
	f.withToken(issuer.Token(guardtest.Caller{Tenant: "acme"})).Tool("put", object{"value": "first's"}).OK()
	mcptest.Equal(t, f.withToken("opaque").Tool("get", nil).Text(), "first's")
	mcptest.Equal(t, f.withToken("").With("X-Issuer", "second").Tool("get", nil).Text(), "nothing")
	f.withToken(issuer.Token(guardtest.Caller{Claims: object{"exp": 1}})).Tool("get", nil).HasStatus(401)
	mcptest.Contains(t, string(f.at("/.well-known/oauth-protected-resource").Send(http.MethodGet, "").Body), issuer.URL)
}

func TestAudit(t *testing.T) {
	var mu sync.Mutex
	var events []string
	f := start(t, false, mcpguard.Config{Audit: func(_ context.Context, e mcpguard.AuditEvent) {
		mu.Lock()
		defer mu.Unlock()
		events = append(events, fmt.Sprint(e.Subject, "|", e.TenantID, "|", e.Method, "|", e.Name, "|", e.Allowed, "|", e.Reason))
	}})
	arguments := object{"text": "private argument"}
	bob := f.user("bob\nlevel=ERROR")
	f.user("ann", "read").Tool("read", arguments).OK()
	bob.Tool("read", arguments).HasStatus(403)
	f.withToken("not-a-token").Tool("read", arguments).HasStatus(401)
	mu.Lock()
	defer mu.Unlock()
	mcptest.Equal(t, strings.Join(events, "; "), "ann|acme|tools/call|read|true|; bob\nlevel=ERROR|acme|tools/call|read|false|missing_scope; ||tools/call|read|false|invalid_token")
	mcptest.Contains(t, f.log.String(), `outcome=denied reason=missing_scope method=tools/call name=read subject="bob\nlevel=ERROR" client=test-client tenant=acme`)
	mcptest.Lacks(t, f.log.String(), "allowed", "private argument", bob.Token, "not-a-token")

	verbose := start(t, false, mcpguard.Config{LogLevel: slog.LevelDebug})
	verbose.user("ann", "read").Tool("read", nil).OK()
	mcptest.Equal(t, strings.Count(verbose.log.String(), "outcome=allowed"), 1)
}

func TestRateLimits(t *testing.T) {
	inBothVersions(t, configFrom(t, "MCP_RATE_LIMIT_PER_CALLER=2", "MCP_RATE_LIMIT_PER_TENANT=3"), func(t *testing.T, f *fixture) {
		ann, bob := f.user("ann", "read"), f.user("bob", "read")
		ann.Tool("read", nil).OK()
		ann.Tool("read", nil).OK()
		limited := ann.Tool("read", nil).Refused(429, 429, auth.ReasonRateLimited)
		mcptest.Equal(t, mcptest.Must(strconv.Atoi(limited.Header.Get("Retry-After"))) > 20, true)
		mcptest.Contains(t, limited.Error.Message+string(limited.ID), "a caller may make 2 a minute1")
		bob.Tool("read", nil).OK()
		for range 3 {
			mcptest.Contains(t, bob.Tool("read", nil).HasStatus(429).Error.Message, "a tenant may make 3")
		}
		f.ran(3)
		f.as(guardtest.Caller{Tenant: "other", Scopes: []string{"read"}}).Tool("read", nil).OK()
		f.Advance(20 * time.Second)
		bob.Tool("read", nil).OK()

		f.addTool("open", scopes.Public())
		f.withToken("").Tool("open", nil).OK()
		f.withToken("").Tool("open", nil).OK()
		f.withToken("").Tool("open", nil).HasStatus(429)
	})
}

func TestDefinitions(t *testing.T) {
	f := start(t, false, mcpguard.Config{DeniedTools: []string{"read"}}, server.WithPaginationLimit(1))
	f.addTool("manage", scopes.ByArgument("action", map[string]scopes.Rule{"get": scopes.Any("a", "b").ReadOnly(), "put": scopes.All("c", "d")}))
	f.srv.AddTaskTool(mcp.NewTool("task"), func(context.Context, mcp.CallToolRequest) (*mcp.CreateTaskResult, error) { return nil, errDown })
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("a://{b}", "a"), f.resource)
	f.Guard.AddPrompt(mcpguard.Prompt{Prompt: mcp.NewPrompt("p"), AppKeys: true, Handler: f.prompt})
	mcptest.Equal(t, string(mcptest.Must(json.Marshal(f.Guard.Definitions()))), `[`+
		`{"kind":"tool","name":"manage","rule":"by action {get: a or b (read-only); put: c and d}"},`+
		`{"kind":"tool","name":"read","rule":"read","denied":true},`+
		`{"kind":"tool","name":"task","rule":"any caller"},`+
		`{"kind":"resource","name":"a://{b}","rule":"any caller"},`+
		`{"kind":"prompt","name":"p","rule":"any caller","appKeys":true}]`)
}
