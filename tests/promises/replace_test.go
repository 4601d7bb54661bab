package promises_test

import (
	"context"
	"strings"
	"sync"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestReplacementOfAPublicToolIsNotPublic(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		for name, open := range map[string]func(f *fixture){
			"AddTool": func(f *fixture) { f.addTool("status", scopes.Public()) },
			"Require": func(f *fixture) {
				f.addDirectly(item{Tool: "status"})
				f.Core.Require("status", scopes.Public())
			},
			"Require first": func(f *fixture) {
				f.Core.Require("status", scopes.Public())
				f.addDirectly(item{Tool: "status"})
			},
		} {
			t.Run(name, func(t *testing.T) {
				f := s.start(t, mcpguard.Config{})
				open(f)
				anonymous := f.withToken("")
				anonymous.Tool("status", nil).OK()
				f.ran(1)
				f.srv.deleteTool("status")
				anonymous.Initialize().HasStatus(401)

				f.addTool("other", scopes.Public())
				f.addDirectly(item{Tool: "status"})
				anonymous.Tool("status", nil).HasStatus(401)
				mcptest.Equal(t, listed(anonymous, "tools/list"), "other")
				f.Core.Require("status", scopes.All("admin"))
				f.user("ann").Tool("status", nil).HasStatus(403)
				f.ran(0)
				f.user("ann", "admin").Tool("status", nil).OK()
			})
		}
	})
}

func TestReplacedHandlerKeepsItsScopesAndLosesAppKeys(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{AppKeys: true})
		f.add(item{Tool: "wipe", Scopes: scopes.All("admin"), AppKeys: true})
		f.addDirectly(item{Tool: "wipe"})
		f.user("ann").Tool("wipe", nil).HasStatus(403)
		f.withKey(appkey.Spec{Scopes: []string{"admin"}}).Tool("wipe", nil).Refused(200, 403, auth.ReasonOAuthOnly)
		f.ran(0)
		mcptest.Equal(t, strings.Count(f.log.String(), "replaced through the SDK"), 1)
	})
}

func TestHandlersMayChangeWhileCallsRun(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		// With a second public tool, the gate always lets anonymous callers in.
		f.addTool("open", scopes.Public())
		private := item{Tool: "flip", Handler: func(ctx context.Context, _ request) (string, error) {
			if _, known := auth.FromContext(ctx); !known {
				f.runs.Add(1)
			}
			return "", nil
		}}
		public := item{Tool: "flip", Scopes: scopes.Public(), Handler: func(context.Context, request) (string, error) { return "", nil }}
		f.addDirectly(private)
		anonymous := f.withToken("")
		ann := f.user("ann")
		ann.Tool("flip", nil).OK()
		ctx, stop := context.WithCancel(t.Context())
		var flipper sync.WaitGroup
		defer flipper.Wait()
		defer stop()
		flipper.Go(func() {
			for ctx.Err() == nil {
				f.add(public)
				f.addDirectly(private)
			}
		})
		for range 100 {
			anonymous.Tool("flip", nil)
			ann.Tool("flip", nil).OK()
		}
		f.ran(0)
	})
}
