package scopes

import (
	"context"

	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// Check returns nil if the caller holds all of scopes. Otherwise its error matches
// auth.ErrForbidden, or auth.ErrUnauthorized when ctx holds no caller. If the handler
// returns that error, an HTTP client gets a step-up challenge.
//
// When Check passes inside a task, reading that task later requires the same scopes.
//
// On stdio and with authentication off, every check passes.
func Check(ctx context.Context, scopes ...string) error {
	who := identity.Caller(ctx)
	settings := rule.SettingsFrom(ctx)
	need := rule.Need{Scopes: scopes}
	if refusal := settings.Check(who, need); refusal != nil {
		return rpc.Raise(ctx, refusal)
	}
	if !settings.Exempt(who) {
		rule.LedgerFrom(ctx).NoteNeed(who, need)
	}
	return nil
}
