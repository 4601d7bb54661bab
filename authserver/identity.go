package authserver

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"reflect"
	"slices"

	"github.com/mcpguard-go/mcpguard/auth"
)

// userClaims is a user's identity, merged from the ID token and userinfo.
type userClaims struct {
	Identity
	claims       claimSet
	fromUserinfo []string
}

// describe returns the user's identity. At a refresh, the stored claims stand in for a source that
// gives no new ones, so that the same claims are available as at sign-in.
func (u *upstream) describe(ctx context.Context, at endpoints, l *login) (found userClaims, err error) {
	if u.preset.gitHubAPI {
		found.Identity, err = u.gitHubIdentity(ctx, at, l.tokens.Access)
		return found, err
	}
	id, info := l.storedClaims()
	if l.id != nil {
		id = l.id
	}
	fresh, err := u.userinfo(ctx, at, l, id, info != nil)
	if err != nil {
		return found, err
	}
	if fresh != nil {
		info = fresh
	}
	// The first release did not record the source of a claim, so a stored claim may be one that userinfo
	// has withdrawn.
	if fresh != nil && l.id == nil && l.jwt == nil && l.earlier != nil && l.earlier.Upstream.FromUserinfo == nil {
		maps.DeleteFunc(id, func(name string, _ any) bool {
			return !slices.Contains([]string{"aud", "sub", "email", "email_verified"}, name)
		})
	}
	found.claims, found.fromUserinfo = u.merge(id, info, l.id == nil && fresh != nil)
	encoded, err := json.Marshal(found.claims)
	found.Identity = Identity{Subject: u.subjectIn(found.claims), Email: u.emailIn(found.claims), Claims: auth.Claims(encoded)}
	if l.jwt != nil && u.preset.entra {
		found.Email = cmp.Or(found.Email, u.emailIn(l.jwt))
	}
	return found, err
}

// storedClaims returns the claims last received from the ID token and from userinfo. Either may be nil.
func (l *login) storedClaims() (id, info claimSet) {
	if l.earlier == nil {
		return nil, nil
	}
	kept, _ := decodeClaims([]byte(l.earlier.Upstream.Identity)) // There are none if a JWT alone admitted the user.
	// Every ID token has an audience.
	if kept["aud"] == nil {
		return nil, kept
	}
	for _, name := range l.earlier.Upstream.FromUserinfo {
		if info == nil {
			info = claimSet{}
		}
		info[name] = kept[name]
		if name != "sub" {
			delete(kept, name)
		}
	}
	return kept, info
}

// merge combines the two sets of claims. The ID token takes precedence, unless userinfo is newer. It
// also returns the names of the claims that came from userinfo.
func (u *upstream) merge(id, info claimSet, infoIsNewer bool) (claims claimSet, fromUserinfo []string) {
	id, info = maps.Clone(id), maps.Clone(info)
	// An address and its verification must come from one source.
	emailSource, other := id, info
	oldEmail, _ := id["email"].(string)
	newEmail, _ := info["email"].(string)
	changed := newEmail != "" && !sameAddress(newEmail, oldEmail) || info["email_verified"] != nil
	idIsSilent := id[u.emailVerifiedClaim()] == nil && id["email_verified"] == nil
	if changed && (idIsSilent || infoIsNewer) {
		emailSource, other = info, id
	}
	if emailSource != nil {
		for _, name := range []string{"email", "email_verified", u.emailVerifiedClaim()} {
			delete(other, name)
		}
	}
	claims = claimSet{}
	fromUserinfo = []string{}
	maps.Copy(claims, id)
	for name, value := range info {
		// aud is never taken from userinfo, because storedClaims recognizes an ID token's claims by it.
		if old, has := claims[name]; name != "aud" && (!has || infoIsNewer || reflect.DeepEqual(old, value)) {
			claims[name] = value
			fromUserinfo = append(fromUserinfo, name)
		}
	}
	slices.Sort(fromUserinfo)
	return claims, fromUserinfo
}
