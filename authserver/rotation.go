package authserver

import (
	"fmt"
	"slices"
	"time"
)

const (
	// For this long a token that has been superseded still works, since clients race with themselves.
	refreshGrace = 10 * time.Second
	// It is kept this much longer, for a request that came in time and then had to wait.
	retiredRetention = 2 * leaseLifetime
)

// refreshToken is one of a grant's lineage.
//
// A token that has been redeemed works on, so that a lost answer can be asked for again, and gives siblings
// of its first child. The first redemption of any token supersedes all others. So two holders of one
// token cannot both go on: the second to refresh uses a retired token, which ends the grant.
type refreshToken struct {
	Hash string `json:"hash"`
	// Since is when it was issued or, if Redeemed is set, first redeemed. The first release left it zero.
	Since    time.Time `json:"since,omitzero"`
	Redeemed bool      `json:"redeemed,omitempty"`
	// Superseded is when its grace began.
	Superseded time.Time `json:"spent,omitzero"`
	// Renewed is when the provider was asked on this token's behalf.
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

// redeem notes a use of presented, and makes room for its child.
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
	// A sibling that has only just been issued may be the one that the client keeps.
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
