package promises_test

import (
	"context"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestRequireAndAddBothHold(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.Core.Require("read", scopes.All("extra"))
		f.Core.Require("late", scopes.All("extra"))
		f.addTool("late", scopes.Rule{})
		f.user("ann", "read").Tool("late", nil).HasStatus(403)
		f.user("ann", "read").Tool("read", nil).HasStatus(403)
		f.user("ann", "extra").Tool("read", nil).HasStatus(403).Challenge(`scope="read extra"`)
		f.ran(0)
	})
}

func TestRequireReportsAConflictingRuleAndAMisspelledName(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addDirectly(item{Tool: "old"})
		f.Core.Require("old", scopes.All("admin"))
		f.Core.Require("old", scopes.All("admin"))
		mcptest.Contains(t, panicOf(func() { f.Core.Require("old", scopes.All("read")) }), `"old" requires admin already`)
		f.user("ann", "read").Tool("old", nil).HasStatus(403)
		f.ran(0)

		f.Core.Require("olde", scopes.All("admin"))
		mcptest.Contains(t, f.log.String(), "check the spelling", "name=olde")
	})
}

func TestSecondFunctionRuleAddsToTheFirst(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addDirectly(item{Tool: "wipe"})
		needs := func(scope string) scopes.Rule {
			return scopes.Func(func(context.Context, scopes.Arguments) (scopes.Rule, error) { return scopes.All(scope), nil })
		}
		admin := needs("admin")
		for range 100 {
			f.Core.Require("wipe", admin)
		}
		f.Core.Require("wipe", needs("read"))
		f.user("ann", "read").Tool("wipe", nil).HasStatus(403)
		f.user("ann", "admin").Tool("wipe", nil).HasStatus(403)
		f.ran(0)
		f.user("ann", "admin", "read").Tool("wipe", nil).OK()

		for range 62 {
			f.Core.Require("wipe", needs("read"))
		}
		mcptest.Contains(t, panicOf(func() { f.Core.Require("wipe", needs("read")) }), "64 rules already")
	})
}

func TestRequireExemptsOnlyOneHandlerFromTheDefault(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{DefaultScopes: []string{"write"}})
		f.Core.Require("x", scopes.Public())
		f.addTool("x", scopes.Public())
		f.addDirectly(item{Tool: "x"})
		f.addDirectly(item{Tool: "y"})
		f.Core.Require("y", scopes.Rule{})
		f.addDirectly(item{Tool: "y"})
		f.user("ann").Tool("x", nil).HasStatus(403)
		f.user("ann").Tool("y", nil).HasStatus(403)
		f.ran(0)
		f.Core.Require("y", scopes.Rule{})
		f.user("ann").Tool("y", nil).OK()
	})
}
