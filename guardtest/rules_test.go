package guardtest_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/transport"
)

func TestCallToolAppliesTheDeclaredRule(t *testing.T) {
	runs := 0
	tool := mcpguard.Tool{
		Tool:   mcp.NewTool("post", mcp.WithString("team"), mcp.WithNumber("count")),
		Scopes: scopes.All("team:{team}:write"),
		Handler: func(_ context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			runs++
			return mcp.NewToolResultText(fmt.Sprintf("%T", request.GetArguments()["count"])), nil
		},
	}
	blue := guardtest.Context(t, guardtest.Caller{Scopes: []string{"team:blue:write"}})
	for want, call := range map[auth.Reason]struct {
		ctx       context.Context
		arguments map[string]any
	}{
		auth.ReasonMissingScope:     {blue, map[string]any{"team": "red"}},
		auth.ReasonInvalidArguments: {blue, map[string]any{"team": "blue", "COUNT": 1}},
		auth.ReasonMissingToken:     {guardtest.As(t, blue, guardtest.Caller{Anonymous: true}), map[string]any{"team": "blue"}},
		auth.ReasonOAuthOnly: {
			auth.NewContext(blue, auth.Context{Kind: auth.KindAppKey, ClientID: "key", Scopes: []string{"team:blue:write"}}),
			map[string]any{"team": "blue"},
		},
	} {
		_, err := guardtest.CallTool(t, call.ctx, tool, call.arguments)
		if refusal, ok := errors.AsType[*auth.Error](err); !ok || refusal.Reason != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	mcptest.Equal(t, runs, 0)
	result := mcptest.Must(guardtest.CallTool(t, blue, tool, map[string]any{"team": "blue", "count": 1}))
	mcptest.Equal(t, mcp.GetTextFromContent(result.Content[0]), "float64")
}

func TestFakeContextCarriesAHierarchy(t *testing.T) {
	flat := guardtest.Context(t, guardtest.Caller{Scopes: []string{"admin"}})
	mcptest.Equal(t, errors.Is(guardtest.Authorize(t, flat, scopes.All("read"), nil, nil), auth.ErrForbidden), true)

	ranked := guardtest.WithHierarchy(t, flat, scopes.Hierarchy{"admin": {"write"}, "write": {"read"}})
	mcptest.Equal(t, guardtest.Authorize(t, ranked, scopes.All("read"), nil, nil), nil)
	mcptest.Equal(t, scopes.Check(guardtest.As(t, ranked, guardtest.Caller{Scopes: []string{"write"}}), "read"), nil)
}

func TestAuthorizeAsksTheResolver(t *testing.T) {
	ownApp := func(ctx context.Context, _ auth.Context, arguments scopes.Arguments) (scopes.Rights, error) {
		app, err := arguments.String("app")
		endpoint, _ := transport.EndpointFromContext(ctx)
		return scopes.Rights{CanManage: app == endpoint.Wildcards["slug"]}, err
	}
	ctx := guardtest.WithEndpoint(guardtest.Context(t, guardtest.Caller{}), transport.Endpoint{Wildcards: map[string]string{"slug": "mine"}})
	mcptest.Equal(t, guardtest.Authorize(t, ctx, scopes.Rule{}, ownApp, map[string]any{"app": "mine"}), nil)
	mcptest.Equal(t, errors.Is(guardtest.Authorize(t, ctx, scopes.Rule{}, ownApp, map[string]any{"app": "theirs"}), auth.ErrForbidden), true)
}

func TestAuthorizeRefusesAppKeys(t *testing.T) {
	ctx := auth.NewContext(t.Context(), auth.Context{Kind: auth.KindAppKey, ClientID: "key", Scopes: []string{"read"}})
	refusal, ok := errors.AsType[*auth.Error](guardtest.Authorize(t, ctx, scopes.All("read"), nil, nil))
	mcptest.Equal(t, ok, true)
	mcptest.Equal(t, refusal.Reason, auth.ReasonOAuthOnly)
}

// fatalRecorder keeps the message of a fatal error instead of failing the test.
type fatalRecorder struct {
	testing.TB
	message string
}

func (r *fatalRecorder) Fatalf(format string, arguments ...any) {
	r.message = fmt.Sprintf(format, arguments...)
}

func TestAuthorizeFailsTheTestOnAMalformedRule(t *testing.T) {
	recorder := &fatalRecorder{TB: t}
	_ = guardtest.Authorize(recorder, guardtest.Context(t, guardtest.Caller{}), scopes.All("team:{"), nil, nil)
	mcptest.Contains(t, recorder.message, "team:{")
}
