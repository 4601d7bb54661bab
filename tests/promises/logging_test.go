package promises_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestAudit(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		var mu sync.Mutex
		var events []string
		f := s.start(t, mcpguard.Config{Audit: func(_ context.Context, e mcpguard.AuditEvent) {
			mu.Lock()
			defer mu.Unlock()
			events = append(events, fmt.Sprint(e.Subject, "|", e.TenantID, "|", e.Method, "|", e.Name, "|", e.Allowed, "|", e.Reason))
		}})
		arguments := object{"text": "private argument"}
		bob := f.user("bob\nlevel=ERROR")
		f.user("ann", "read").Tool("read", arguments).OK()
		bob.Tool("read", arguments).HasStatus(403)
		f.withToken("not-a-token").Tool("read", arguments).HasStatus(401)
		f.ran(1)
		mu.Lock()
		defer mu.Unlock()
		mcptest.Equal(t, strings.Join(events, "; "), "ann|acme|tools/call|read|true|; "+
			"bob\nlevel=ERROR|acme|tools/call|read|false|missing_scope; ||tools/call|read|false|invalid_token")
		mcptest.Contains(
			t,
			f.log.String(),
			`outcome=denied reason=missing_scope method=tools/call name=read subject="bob\nlevel=ERROR" client=test-client tenant=acme`,
		)
		mcptest.Lacks(t, f.log.String(), "allowed", "private argument", bob.Token, "not-a-token")

		verbose := s.start(t, mcpguard.Config{LogLevel: slog.LevelDebug})
		verbose.user("ann", "read").Tool("read", nil).OK()
		mcptest.Equal(t, strings.Count(verbose.log.String(), "outcome=allowed"), 1)
	})
}

func TestPanicsStayInTheLog(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.startWith(t, mcpguard.Config{}, options{Recovery: true})
		f.addDirectly(item{Tool: "boom", Handler: func(ctx context.Context, _ request) (string, error) {
			caller, _ := auth.FromContext(ctx)
			panic("private detail " + caller.Token.Reveal())
		}})
		f.addDirectly(item{Prompt: "boom", Handler: func(context.Context, request) (string, error) { panic("private detail") }})
		ann := f.user("ann", "read")
		for _, answer := range []mcptest.Answer{
			ann.Tool("boom", nil),
			ann.Call("prompts/get", object{"name": "boom"}),
			ann.Call("completion/complete", object{"ref": object{"type": "ref/prompt", "name": "boom"}, "argument": object{"name": "panic"}}),
		} {
			mcptest.Lacks(t, string(answer.Refused(200, -32603, "internal_error").Body), "private")
		}
		mcptest.Contains(t, f.log.String(), "private detail", "logging_test.go")
		mcptest.Lacks(t, f.log.String(), ann.Token)
		ann.Tool("read", nil).OK()
	})
}
