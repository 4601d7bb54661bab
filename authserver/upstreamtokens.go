package authserver

import (
	"context"
	"encoding/json"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/record"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

// A token is renewed this long before it expires, so that it stays valid during a call.
const renewAhead = 30 * time.Second

// upstreamGrant holds the provider's tokens and claims for a grant.
type upstreamGrant struct {
	// Sealed is upstreamSecrets, encrypted and bound to the grant's key.
	Sealed string `json:"sealed"`
	// RenewAt and Expires are zero if the provider gave no expiry.
	RenewAt time.Time `json:"renewAt,omitzero"`
	Expires time.Time `json:"expires,omitzero"`
	// Identity holds the claims with which the user was last admitted.
	Identity string `json:"identity,omitempty"`
	// FromUserinfo names the claims in Identity that came from userinfo. The first release left it nil.
	FromUserinfo []string `json:"fromUserinfo,omitzero"`
	// Watched is set once userinfo has accepted a JWT that came without a refresh token.
	Watched bool `json:"watched,omitempty"`
	// LeasedUntil is set while a process is renewing.
	LeasedUntil time.Time `json:"leasedUntil,omitzero"`
}

type upstreamSecrets struct {
	Access  string `json:"access"`
	Refresh string `json:"refresh,omitempty"`
}

func (k grantKey) binding() string { return "grant/" + k.user + "/" + k.id }

func reached(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }

// keep encrypts tokens and stores them in g.
func (u *upstream) keep(g *grant, key grantKey, tokens *idp.Tokens, now time.Time) error {
	plain, err := json.Marshal(upstreamSecrets{tokens.Access, tokens.Refresh})
	held := g.Upstream
	held.Sealed = u.ring.Seal(plain, key.binding())
	held.Expires = tokens.Expiry(now)
	held.RenewAt = time.Time{}
	if !held.Expires.IsZero() && tokens.Refresh != "" {
		held.RenewAt = held.Expires.Add(-min(renewAhead, held.Expires.Sub(now)/2))
	}
	return err
}

// reseal re-encrypts a grant's unchanged tokens with the first key, so that older keys can be dropped.
func (u *upstream) reseal(g *grant, key grantKey) {
	if plain, err := u.ring.Open(g.Upstream.Sealed, key.binding()); err == nil {
		g.Upstream.Sealed = u.ring.Seal(plain, key.binding())
	}
}

func (g *grant) storeAdmission(admitted admission) {
	g.Upstream.Identity = string(admitted.identity)
	g.Upstream.FromUserinfo = admitted.fromUserinfo
	g.Upstream.Watched = admitted.watched
	g.Claims = string(admitted.claims)
	if len(g.Claims) > maxKeptClaimsBytes {
		g.Claims = ""
	}
}

func (u *upstream) secretsOf(row *grantRow) (*upstreamSecrets, error) {
	plain, err := u.ring.Open(row.Value.Upstream.Sealed, row.Value.key(row.Key).binding())
	if err != nil {
		// The client must sign in again. The grant is kept, in case the encryption key is restored.
		return nil, refuse("invalid_grant", "The grant can no longer be opened.").because(err)
	}
	var held upstreamSecrets
	return &held, json.Unmarshal(plain, &held)
}

// UpstreamToken returns the provider's access token for the context's caller,
// refreshed if need be. Tools get it through package backend.
func (s *Server) UpstreamToken(ctx context.Context) (auth.Secret, error) {
	who, _ := auth.FromContext(ctx)
	key, ok := parseCredential(who.Token.Reveal(), secrets.AccessToken, 1)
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
		renewed, err = s.renew(ctx, key, due, func(*grant, time.Time) {})
		if err == nil {
			row = renewed
		} else if !isRefusal(err) && !record.Gone(err) && !reached(row.Value.Upstream.Expires, clock.Now(ctx)) {
			err = nil // The old token is still valid.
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
	return auth.Secret{}, &auth.Error{
		Reason:  auth.ReasonUnavailable,
		Message: "the provider's token cannot be had now; try again",
		Cause:   err,
	}
}

func noUpstream() error {
	return &auth.Error{Reason: auth.ReasonOAuthOnly, Message: "this caller did not sign in at the provider"}
}
