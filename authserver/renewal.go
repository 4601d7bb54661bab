package authserver

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/credential"
	"github.com/mcpguard-go/mcpguard/internal/fetch"
	"github.com/mcpguard-go/mcpguard/internal/oauthclient"
	"github.com/mcpguard-go/mcpguard/internal/record"
	"github.com/mcpguard-go/mcpguard/state"
)

const (
	// A process that renews holds the grant for this long at most, and gives up a little sooner.
	leaseLifetime  = 30 * time.Second
	renewalTimeout = 28 * time.Second
	// Others look this often, for this long, whether it has finished.
	leasePoll, leasePatience = 20 * time.Millisecond, 8 * time.Second
	// New tokens exist nowhere else, so saving them is tried for this long.
	savePause, savePatience = 100 * time.Millisecond, 5 * time.Second
	// A token is renewed this long before its end, so that it lasts the call.
	renewAhead = 30 * time.Second
)

// upstreamGrant is the provider's side of a grant.
type upstreamGrant struct {
	// Sealed is upstreamSecrets, encrypted and bound to the grant's key.
	Sealed string `json:"sealed"`
	// Both are zero when the provider did not say when the token ends.
	RenewAt time.Time `json:"renewAt,omitzero"`
	Expires time.Time `json:"expires,omitzero"`
	// Identity is the claims that the user was last admitted on.
	Identity string `json:"identity,omitempty"`
	// FromUserinfo names those of them that came from userinfo.
	FromUserinfo []string `json:"fromUserinfo,omitempty"`
	// LeasedUntil is set while a process is renewing.
	LeasedUntil time.Time `json:"leasedUntil,omitzero"`
}

type upstreamSecrets struct {
	Access  string `json:"access"`
	Refresh string `json:"refresh,omitempty"`
}

func (k grantKey) binding() string { return "grant/" + k.user + "/" + k.id }

func reached(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }

// keep seals tokens into g.
func (u *upstream) keep(g *grant, key grantKey, tokens *oauthclient.Tokens, now time.Time) error {
	plain, err := json.Marshal(upstreamSecrets{tokens.Access, tokens.Refresh})
	held := g.Upstream
	held.Sealed, held.Expires, held.RenewAt = u.ring.Seal(plain, key.binding()), tokens.Expiry(now), time.Time{}
	if !held.Expires.IsZero() && tokens.Refresh != "" {
		held.RenewAt = held.Expires.Add(-min(renewAhead, held.Expires.Sub(now)/2))
	}
	return err
}

// reseal moves a grant that got no new tokens to the first key, so that older keys can be dropped.
func (u *upstream) reseal(g *grant, key grantKey) {
	if plain, err := u.ring.Open(g.Upstream.Sealed, key.binding()); err == nil {
		g.Upstream.Sealed = u.ring.Seal(plain, key.binding())
	}
}

func (g *grant) remember(admitted admission) {
	g.Upstream.Identity, g.Upstream.FromUserinfo = string(admitted.identity), admitted.fromUserinfo
	if g.Claims = string(admitted.claims); len(g.Claims) > maxKeptClaimsBytes {
		g.Claims = ""
	}
}

func (u *upstream) secretsOf(row *grantRow) (*upstreamSecrets, error) {
	plain, err := u.ring.Open(row.Value.Upstream.Sealed, row.Value.key(row.Key).binding())
	if err != nil {
		// The client signs in again. The grant stays, in case the key comes back.
		return nil, refuse("invalid_grant", "The grant can no longer be opened.").because(err)
	}
	var held upstreamSecrets
	return &held, json.Unmarshal(plain, &held)
}

// upstreamToken returns the provider's access token for the context's caller,
// refreshed if need be. Tools get it through package backend.
func (s *Server) upstreamToken(ctx context.Context) (auth.Secret, error) {
	who, _ := auth.FromContext(ctx)
	key, ok := parseCredential(who.Token.Reveal(), credential.AccessToken, 1)
	if !ok || s.upstream == nil {
		return auth.Secret{}, noUpstream()
	}
	row, err := s.findGrant(ctx, key)
	if err == nil && (row.Value.Upstream == nil || !row.Value.holds(who.Token.Reveal())) {
		return auth.Secret{}, noUpstream()
	}
	due := func(g *grant) bool {
		return reached(g.Upstream.RenewAt, clock.Now(ctx)) || reached(g.Upstream.Expires, clock.Now(ctx))
	}
	if err == nil && due(&row.Value) {
		var renewed *grantRow
		if renewed, err = s.renew(ctx, key, due, func(*grant) {}); err == nil {
			row = renewed
		} else if !isRefusal(err) && !record.Gone(err) && !reached(row.Value.Upstream.Expires, clock.Now(ctx)) {
			err = nil // The old token still serves.
		}
	}
	var held *upstreamSecrets
	if err == nil {
		held, err = s.upstream.secretsOf(row)
	}
	switch {
	case err == nil:
		return auth.NewSecret(held.Access), nil
	case isRefusal(err) || record.Gone(err):
		return auth.Secret{}, invalidToken("the sign-in at the provider has ended; sign in again", causeOf(err))
	}
	return auth.Secret{}, &auth.Error{Reason: auth.ReasonUnavailable, Message: "the provider's token cannot be had now; try again", Cause: err}
}

func noUpstream() error {
	return &auth.Error{Reason: auth.ReasonOAuthOnly, Message: "this caller did not sign in at the provider"}
}

// renew refreshes the provider's tokens and reads the user's rights again, if
// due still says so once this process holds the lease. A provider that rotates
// refresh tokens would take a second attempt for theft. mark is saved with the outcome.
func (s *Server) renew(ctx context.Context, key grantKey, due func(*grant) bool, mark func(*grant)) (*grantRow, error) {
	row, leased, err := s.lease(ctx, key, due)
	if !leased {
		return row, err
	}
	// Once asked, the provider may have spent the refresh token, so its answer must be saved.
	ctx, before := context.WithoutCancel(ctx), row
	tokens, admitted, outcome := s.askUpstream(ctx, row)
	for giveUp := time.Now().Add(savePatience); ; time.Sleep(savePause) {
		err = record.Retry(ctx, func() (err error) {
			row, err = s.saveRenewal(ctx, key, tokens, admitted, outcome, mark)
			return err
		})
		if err == nil || tokens == nil || isRefusal(err) || record.Gone(err) || time.Now().After(giveUp) {
			break
		}
	}
	if errors.Is(err, state.ErrNotFound) && tokens != nil && !s.sharesUpstream(ctx, before) {
		// The grant was revoked meanwhile, with the tokens that these replace.
		s.revokeUpstream(ctx, &upstreamSecrets{tokens.Access, tokens.Refresh})
	}
	return row, cmp.Or(err, outcome)
}

// saveRenewal stores what came of asking the provider, and ends the lease.
func (s *Server) saveRenewal(ctx context.Context, key grantKey, tokens *oauthclient.Tokens, admitted admission, outcome error, mark func(*grant)) (*grantRow, error) {
	row, err := s.findGrant(ctx, key)
	if err != nil {
		return nil, err
	}
	g, now := &row.Value, clock.Now(ctx)
	if g.Upstream.LeasedUntil = (time.Time{}); tokens == nil {
		s.upstream.reseal(g, key)
	} else if err := s.upstream.keep(g, key, tokens, now); err != nil {
		return nil, err
	}
	switch {
	case isRefusal(outcome), outcome == nil && !s.applyRights(g, admitted.User):
		s.config.Logger.InfoContext(ctx, "the provider no longer admits a user", "subject", g.Subject, "cause", causeOf(outcome))
		return nil, s.endAsInvalid(ctx, row, endedByProvider, "The sign-in at the provider has ended.")
	case outcome == nil:
		g.remember(admitted)
		mark(g)
	case tokens != nil:
		g.Upstream.RenewAt = now // The rights have yet to be read.
	}
	return row, s.grants.of(key.user).Save(ctx, row)
}

func causeOf(err error) error {
	if failure, ok := errors.AsType[*refusal](err); ok {
		return failure.cause
	}
	return err
}

// lease waits until the grant is no longer due, or this process may renew it.
func (s *Server) lease(ctx context.Context, key grantKey, due func(*grant) bool) (row *grantRow, leased bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, leasePatience)
	defer cancel()
	for {
		if row, err = s.findGrant(ctx, key); err != nil || !due(&row.Value) {
			return row, false, err
		}
		if _, err := s.upstream.secretsOf(row); err != nil {
			return nil, false, err
		}
		if now, held := clock.Now(ctx), row.Value.Upstream; !now.Before(held.LeasedUntil) {
			held.LeasedUntil = now.Add(leaseLifetime)
			if err = s.grants.of(key.user).Save(context.WithoutCancel(ctx), row); !errors.Is(err, state.ErrConflict) {
				return row, err == nil, err
			}
		}
		select {
		case <-ctx.Done():
			return nil, false, errors.New("another renewal of the grant has not finished")
		case <-time.After(leasePoll):
		}
	}
}

// askUpstream returns new tokens if it got any, also when it then cannot admit their holder.
func (s *Server) askUpstream(ctx context.Context, row *grantRow) (fresh *oauthclient.Tokens, _ admission, _ error) {
	ctx, cancel := context.WithTimeout(ctx, renewalTimeout)
	defer cancel()
	u := s.upstream
	held, err := u.secretsOf(row)
	if err != nil {
		return nil, admission{}, err
	}
	at, err := u.endpoints(ctx)
	if err != nil {
		return nil, admission{}, err
	}
	tokens := &oauthclient.Tokens{Access: held.Access}
	if held.Refresh != "" {
		fresh, err = u.refresh(ctx, at, held.Refresh)
		if oauthclient.EndsGrant(err) {
			err = notAdmitted(err)
		}
		tokens = fresh
	} else if reached(row.Value.Upstream.Expires, clock.Now(ctx)) {
		err = notAdmitted(errors.New("the access token has expired, and the provider gave no refresh token"))
	}
	if err != nil {
		return nil, admission{}, err
	}
	admitted, err := u.admit(ctx, at, login{tokens: tokens, fresh: fresh != nil, earlier: &row.Value})
	return fresh, admitted, err
}

// revokeUpstream does its best: our own revocation stands either way.
func (s *Server) revokeUpstream(ctx context.Context, held *upstreamSecrets) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), fetch.Timeout)
	defer cancel()
	if err := s.upstream.revoke(ctx, held); err != nil {
		s.config.Logger.WarnContext(ctx, "the provider's tokens could not be revoked", "cause", err)
	}
}
