package promises_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestComputedRefusalsBecomeChallenges(t *testing.T) {
	check := func(ctx context.Context, r request) error { return scopes.Check(ctx, "team:"+r.argument("team")) }
	handlers := map[string]handler{
		"returned": func(ctx context.Context, r request) (string, error) { return "", check(ctx, r) },
		"wrapped":  func(ctx context.Context, r request) (string, error) { return "", fmt.Errorf("post: %w", check(ctx, r)) },
		"flattened": func(ctx context.Context, r request) (string, error) {
			return "", errors.New("post: " + check(ctx, r).Error())
		},
	}
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		ann := f.user("ann", "read").Connect()
		for name, handle := range handlers {
			for _, untyped := range []bool{true, false} {
				f.add(item{Tool: name, Untyped: untyped, Scopes: scopes.All("read"), Handler: handle})
				answer := f.user("ann", "read").Tool(name, object{"team": "blue"})
				answer.Refused(403, 403, auth.ReasonMissingScope).Challenge(`scope="read team:blue"`)
			}
		}
		for _, team := range []string{"x admin", `x", error="other`, "x\r\nSet-Cookie: a=b", "é", strings.Repeat("x", 10_000)} {
			ann.Tool("wrapped", object{"team": team}).HasStatus(403).Challenge(`, scope="read", resource_metadata=`)
		}

		f.add(item{Prompt: "p", Handler: func(ctx context.Context, _ request) (string, error) {
			return "", scopes.Check(ctx, "in:prompt")
		}})
		ann.Call("prompts/get", object{"name": "p"}).HasStatus(403).Challenge(`scope="in:prompt"`)
		ann.Call("completion/complete", object{
			"ref": object{"type": "ref/prompt", "name": "p"}, "argument": object{"name": "check", "value": "in:completion"},
		}).HasStatus(403).Challenge(`scope="in:completion"`)
	})
}

func TestHandledScopeErrorIsNotADenial(t *testing.T) {
	probe := func(ctx context.Context, r request) (string, error) {
		if scopes.Check(ctx, "extra") == nil {
			return "allowed", nil
		}
		if r.Arguments["fail"] == true {
			return "", errors.New("something else")
		}
		return "basic", nil
	}
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.handle("probe", probe)
		mcptest.Equal(t, f.user("ann").Tool("probe", nil).Text(), "basic")
		failed := f.user("ann").Tool("probe", object{"fail": true}).HasStatus(200)
		mcptest.Equal(t, failed.Challenge(), "")
		// The official SDK reports a typed handler's error in the result, and mcp-go as a JSON-RPC error.
		if s.officialSDK {
			mcptest.Contains(t, string(failed.Result), `"isError":true`, "something else")
		} else {
			mcptest.Equal(t, failed.Error.Code, -32603)
		}
	})
}

func TestRefusalAfterTheResponseBegan(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		begun := make(chan struct{})
		f.handle("late", func(ctx context.Context, r request) (string, error) {
			r.SendProgress()
			<-begun
			return "", scopes.Check(ctx, "more")
		})
		ann := f.user("ann")
		response := mcptest.Must(ann.Open(t.Context(), "POST", mcptest.Must(ann.Body("tools/call", object{"name": "late"}))))
		defer response.Body.Close()
		close(begun)
		mcptest.Equal(t, response.StatusCode, 200)
		mcptest.Contains(t, string(mcptest.Must(io.ReadAll(response.Body))), `"code":403`, "missing_scope")
	})
}

func TestScopeDenialInJSONRPC(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{ScopeDenial: mcpguard.DenyInJSONRPC})
		f.handle("computed", func(ctx context.Context, _ request) (string, error) { return "", scopes.Check(ctx, "x") })
		for _, tool := range []string{"read", "computed"} {
			mcptest.Equal(t, f.user("ann").Tool(tool, nil).Refused(200, 403, auth.ReasonMissingScope).Challenge(), "")
		}
		f.ran(0)
	})
}
