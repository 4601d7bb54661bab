package sdkguard_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestTypedHandlerRefusesWithAnErrorOfItsOwn(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	mcp.AddTool(f.srv, &mcp.Tool{Name: "refuse"}, func(context.Context, *mcp.CallToolRequest, any) (*mcp.CallToolResult, any, error) {
		return nil, nil, &auth.Error{Reason: auth.ReasonEndpointForbidden, Message: "not here"}
	})
	f.ann().Tool("refuse", nil).Refused(200, 403, auth.ReasonEndpointForbidden)
}

func TestSuccessfulResultMayQuoteARefusal(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addTool("quote", func(ctx context.Context, _ *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return text(scopes.Check(ctx, "more").Error()), nil
	})
	mcptest.Contains(t, f.ann().Tool("quote", nil).Text(), "more")
}

func TestRequestStateOfAResourceIsSealed(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.srv.AddResource(&mcp.Resource{URI: "a://x"}, func(_ context.Context, request *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
		if request.Params.RequestState == "" {
			return &mcp.ReadResourceResult{InputRequests: mcp.InputRequestMap{}, RequestState: "private state"}, nil
		}
		return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{Text: request.Params.RequestState}}}, nil
	})
	c := in2026(f.ann())
	var asked struct{ RequestState string }
	c.Call("resources/read", object{"uri": "a://x"}).Decode(&asked)
	mcptest.Lacks(t, asked.RequestState, "private")
	answer := c.Call("resources/read", object{"uri": "a://x", "requestState": asked.RequestState}).OK()
	mcptest.Contains(t, string(answer.Result), "private state")
	mcptest.Lacks(t, string(answer.Result), "requestState")
}

func TestDeeplyNestedResultIsMadePrivate(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	deep := json.RawMessage(strings.Repeat("[", 200) + strings.Repeat("]", 200))
	f.srv.AddResource(&mcp.Resource{URI: "a://x"}, func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
		result := &mcp.ReadResourceResult{Meta: mcp.Meta{"deep": deep}, Contents: []*mcp.ResourceContents{{Text: "data"}}}
		result.CacheScope = "public"
		return result, nil
	})
	mcptest.Contains(t, string(in2026(f.ann()).Call("resources/read", object{"uri": "a://x"}).OK().Result), `"cacheScope":"private"`)
}

func TestHandshakeOffersSubscriptionsOnlyWhereThereAreSessions(t *testing.T) {
	for mode, offered := range map[mcpguard.SessionMode]bool{mcpguard.SessionsStateful: true, mcpguard.SessionsStateless: false} {
		f := start(t, newServer(subscribable()), mcpguard.Config{HTTP: mcpguard.HTTPConfig{SessionMode: mode}})
		f.addResource("a://x", scopes.Rule{})
		var handshake mcp.InitializeResult
		f.ann().Initialize().Decode(&handshake)
		mcptest.Equal(t, handshake.Capabilities.Resources.Subscribe, offered)
	}
}

func TestComputedRefusalReachesAnInMemorySession(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addTool("check", func(ctx context.Context, _ *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return nil, scopes.Check(ctx, "more")
	})
	session := mcptest.Must(f.inMemory(auth.NewContext(t.Context(), auth.Context{Subject: "ann"})))
	_, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "check"})
	mcptest.Contains(t, fmt.Sprint(err), "more")
}

func TestHandshakeOffersNothingThatTheProgramHasNoHandlerFor(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addResource("a://x", scopes.Rule{})
	mcptest.Lacks(t, string(f.ann().Initialize().OK().Result), "completions", "subscribe")
}

func TestListThatIsTheSameForAllCallersMayBeShared(t *testing.T) {
	f := start(t, newServer(sharing()), mcpguard.Config{})
	mcptest.Contains(t, string(in2026(f.ann()).Call("tools/list", nil).OK().Result), `"cacheScope":"public"`)
}

// sharing returns the options of a server that lets shared caches keep its results.
func sharing() *mcp.ServerOptions {
	return &mcp.ServerOptions{SetCacheable: func(_ context.Context, _ mcp.Request, hints *mcp.Cacheable) { hints.CacheScope = "public" }}
}
