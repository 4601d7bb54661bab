package sdkguard_test

import (
	"context"
	"encoding/json"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/sdkguard"
)

const deploySchema = `{"type":"object","properties":{"env":{"type":"string","default":"prod"}}}`

type deployment struct {
	Env string `json:"env"`
}

// addDeploy adds the typed tool "deploy", whose argument "env" is "prod" by default.
func (f *fixture) addDeploy(rule scopes.Rule) {
	tool := sdkguard.Tool{Tool: &mcp.Tool{Name: "deploy", InputSchema: json.RawMessage(deploySchema)}, Scopes: rule}
	sdkguard.AddTool(f.guard, tool, func(_ context.Context, _ *mcp.CallToolRequest, in deployment) (*mcp.CallToolResult, any, error) {
		f.runs.Add(1)
		return text(in.Env), nil, nil
	})
}

// addEcho adds the untyped tool "echo", which answers with its arguments.
func (f *fixture) addEcho(schema string, rule scopes.Rule) {
	tool := sdkguard.Tool{Tool: &mcp.Tool{Name: "echo", InputSchema: json.RawMessage(schema)}, Scopes: rule}
	f.guard.AddTool(tool, func(_ context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		f.runs.Add(1)
		return text(string(request.Params.Arguments)), nil
	})
}

// guardProd needs the scope "prod" if the arguments mention it, and otherwise "dev".
var guardProd = scopes.Func(func(_ context.Context, arguments scopes.Arguments) (scopes.Rule, error) {
	if strings.Contains(string(arguments), "prod") {
		return scopes.All("prod"), nil
	}
	return scopes.All("dev"), nil
})

func TestRulesSeeSchemaDefaults(t *testing.T) {
	for held, rule := range map[string]scopes.Rule{"prod": guardProd, "env:prod": scopes.All("env:{env}")} {
		f := start(t, newServer(nil), mcpguard.Config{})
		f.addDeploy(rule)
		f.ann("dev", "env:dev").Tool("deploy", object{}).HasStatus(403)
		f.ann("dev", "env:dev").Call("tools/call", object{"name": "deploy"}).HasStatus(403)
		f.assertRuns(0)
		mcptest.Equal(t, f.ann(held).Tool("deploy", object{}).Text(), "prod")
		mcptest.Equal(t, f.ann("dev", "env:dev").Tool("deploy", object{"env": "dev"}).Text(), "dev")
	}
}

func TestRulesSeeNestedDefaults(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addEcho(`{"type":"object","properties":{"target":`+deploySchema+`}}`, guardProd)
	f.ann("dev").Tool("echo", object{"target": object{}}).HasStatus(403)
	f.assertRuns(0)
}

func TestUntypedHandlerGetsTheDefaultsOnlyIfARuleReadThem(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addEcho(deploySchema, scopes.All("prod"))
	mcptest.Equal(t, f.ann("prod").Tool("echo", object{}).Text(), `{}`)
	f.addEcho(deploySchema, guardProd)
	mcptest.Equal(t, f.ann("prod").Tool("echo", object{}).Text(), `{"env":"prod"}`)
}

func TestDefaultsDoNotHideAmbiguousArguments(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addEcho(deploySchema, guardProd)
	for _, arguments := range []string{`{"env":"prod","env":"dev"}`, `{"ENV":"dev"}`, `["dev"]`} {
		f.ann("dev", "prod").Tool("echo", json.RawMessage(arguments)).Refused(200, -32602, auth.ReasonInvalidArguments)
	}
	f.assertRuns(0)
}

func TestDefaultForAnArgumentThatMiddlewareRemovesIsDecidedOn(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addDeploy(guardProd)
	f.srv.AddReceivingMiddleware(changing(func(r *mcp.CallToolRequest) { r.Params.Arguments = json.RawMessage(`{}`) }))
	f.ann("dev").Tool("deploy", object{"env": "dev"}).HasStatus(403)
	f.assertRuns(0)
}

func TestCallIsDecidedAgainWhenItsDefaultsChange(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	replace := func(schema string) {
		mcp.AddTool(f.srv, &mcp.Tool{Name: "deploy", InputSchema: json.RawMessage(schema)}, f.whoami)
	}
	f.guard.Require("deploy", guardProd)
	replace(strings.Replace(deploySchema, "prod", "dev", 1))
	f.srv.AddReceivingMiddleware(changing(func(*mcp.CallToolRequest) { replace(deploySchema) }))
	f.ann("dev").Tool("deploy", object{}).HasStatus(403)
	f.assertRuns(0)
}
