package authserver

import (
	"fmt"
	"slices"
	"time"
)

const (
	// A superseded token still works for this long, because clients send concurrent refresh requests.
	refreshGrace = 10 * time.Second
	// A retired token stays on record this much longer, for a request that arrived in time and then had to wait.
	retiredRetention = 2 * leaseLifetime
)

// refreshToken is one of a grant's rotating refresh tokens.
//
// A redeemed token stays valid, so that a client can retry after a lost response; each retry issues
// another new token. The first redemption of any token supersedes all the others. Two holders of one
// token therefore cannot both continue: the second to refresh presents a retired token, which revokes
// the grant.
type refreshToken struct {
	Hash string `json:"hash"`
	// Since is when it was issued or, if Redeemed is set, first redeemed. The first release left it zero.
	Since    time.Time `json:"since,omitzero"`
	Redeemed bool      `json:"redeemed,omitempty"`
	// Superseded is when the token's grace period began.
	Superseded time.Time `json:"spent,omitzero"`
	// Renewed is when a use of this token last caused a renewal at the provider.
	Renewed time.Time `json:"renewed,omitzero"`
}

func (t refreshToken) superseded() bool { return !t.Superseded.IsZero() }

func (t refreshToken) retired(at time.Time) bool {
	return t.superseded() && at.Sub(t.Superseded) >= refreshGrace
}

// refreshFor returns nil for a token that the grant no longer lists.
func (g *grant) refreshFor(hash string) *refreshToken {
	if i := slices.IndexFunc(g.Refresh, func(t refreshToken) bool { return t.Hash == hash }); i >= 0 {
		return &g.Refresh[i]
	}
	return nil
}

// redeem records a use of presented, and makes room for the token that replaces it.
func (g *grant) redeem(presented *refreshToken, now time.Time) error {
	hash := presented.Hash
	if !presented.Redeemed && !presented.superseded() {
		presented.Redeemed = true
		presented.Since = now.UTC()
		for i := range g.Refresh {
			if other := &g.Refresh[i]; other != presented && !other.superseded() {
				other.Superseded = now.UTC()
			}
		}
	}
	g.Refresh = slices.DeleteFunc(g.Refresh, func(t refreshToken) bool { return t.retired(now.Add(-retiredRetention)) })
	if len(g.Refresh) < maxTokensPerGrant {
		return nil
	}
	// A token that was only just issued is never dropped, because it may be the one that the client keeps.
	for _, expendable := range []func(refreshToken) bool{
		refreshToken.superseded,
		func(t refreshToken) bool { return !t.Redeemed && now.Sub(t.Since) >= refreshGrace },
	} {
		if i := slices.IndexFunc(g.Refresh, func(t refreshToken) bool { return t.Hash != hash && expendable(t) }); i >= 0 {
			g.Refresh = slices.Delete(g.Refresh, i, i+1)
			return nil
		}
	}
	return tooMany(refreshGrace, fmt.Sprintf("A grant may have %d refresh tokens.", maxTokensPerGrant))
}
