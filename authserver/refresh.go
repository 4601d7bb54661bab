package authserver

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/state"
)

func (s *Server) redeemRefresh(ctx context.Context, asked *tokenRequest) (*tokens, error) {
	token := asked.form.Get("refresh_token")
	if token == "" {
		return nil, refuse("invalid_request", "refresh_token is required.")
	}
	row, err := s.grantOf(ctx, asked.from, token, secrets.RefreshToken, 2)
	if err != nil {
		return nil, err
	}
	g := &row.Value
	if !g.holds(token) {
		return nil, unknownGrant()
	}
	if err := s.confirmClient(ctx, asked.from, g); err != nil {
		return nil, err
	}
	presented := g.refreshFor(secrets.Hash(token))
	if presented == nil || presented.retired(asked.arrived) {
		return nil, s.replayed(ctx, row, endedByRefresh, "The refresh token has been replaced, and its whole family is now revoked.")
	}
	if asked.arrived.Sub(cmp.Or(presented.Since, g.UsedAt)) >= s.config.RefreshTokenTTL {
		return nil, unknownGrant()
	}
	if err := s.checkUse(ctx, asked, g); err != nil {
		return nil, err
	}
	if err := s.recheck(ctx, row, presented.Hash); err != nil {
		return nil, err
	}
	scopes, err := s.narrowScopes(asked.form.Get("scope"), g.Scopes)
	if err != nil {
		return nil, err
	}
	// The clock is read again, so that a slow check does not shorten the grace period.
	if err := g.redeem(presented, clock.Now(ctx)); err != nil {
		return nil, err
	}
	return s.issue(ctx, asked.from, row, scopes, familyOf(token))
}

// recheck reads the user's rights again, and revokes the grant if the user has lost access.
func (s *Server) recheck(ctx context.Context, row *grantRow, refreshHash string) error {
	if s.upstream != nil {
		return s.recheckUpstream(ctx, row, refreshHash)
	}
	if s.config.Lookup == nil {
		return nil
	}
	user, err := s.config.Lookup(ctx, row.Value.Subject, row.Value.Tenant)
	if err != nil {
		return fmt.Errorf("Config.Lookup: %w", err)
	}
	if !s.applyRights(&row.Value, user) {
		return s.endAsInvalid(ctx, row, endedByRights, "The user no longer has access.")
	}
	return nil
}

// recheckUpstream renews the provider's tokens once for all requests that present the same refresh
// token. A renewal changes the grant, so it then returns state.ErrConflict to make the caller read the
// grant again.
func (s *Server) recheckUpstream(ctx context.Context, row *grantRow, refreshHash string) error {
	due := func(g *grant) bool {
		presented := g.refreshFor(refreshHash)
		return presented != nil && clock.Now(ctx).Sub(presented.Renewed) > leaseLifetime
	}
	if !due(&row.Value) {
		return nil
	}
	_, err := s.renew(ctx, row.Value.key(row.Key), due, func(g *grant, at time.Time) {
		if presented := g.refreshFor(refreshHash); presented != nil {
			presented.Renewed = at
		}
	})
	return cmp.Or(replaceIfGone(err, unknownGrant()), state.ErrConflict)
}
