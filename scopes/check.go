package scopes

import (
	"context"

	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// Check returns nil if the caller holds all of scopes. Otherwise its error
// matches auth.ErrForbidden, or auth.ErrUnauthorized when ctx holds no caller.
// Return the error from the handler, and an HTTP client is challenged to step up.
// In a task, the scopes of each check that passes are needed to read that task.
//
// On stdio and with authentication off, every check passes.
func Check(ctx context.Context, scopes ...string) error {
	who, settings, need := identity.Caller(ctx), rule.SettingsFrom(ctx), rule.Need{Scopes: scopes}
	if refusal := settings.Check(who, need); refusal != nil {
		return rpc.Raise(ctx, refusal)
	}
	if !settings.Exempt(who) {
		rule.LedgerFrom(ctx).NoteNeed(who, need)
	}
	return nil
}
