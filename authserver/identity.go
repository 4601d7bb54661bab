package authserver

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/fetch"
	"github.com/mcpguard-go/mcpguard/internal/oauthclient"
)

// described is a user as the ID token and userinfo have them.
type described struct {
	Identity
	claims       claimSet
	fromUserinfo []string
}

// describe gives the same claims at a refresh as at sign-in: those of a source that does not answer anew are kept.
func (u *upstream) describe(ctx context.Context, at endpoints, l *login) (found described, err error) {
	if u.preset.gitHubAPI {
		found.Identity, err = u.gitHubIdentity(ctx, at, l.tokens.Access)
		return found, err
	}
	id, info := l.keptClaims()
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
	found.claims, found.fromUserinfo = u.merge(id, info, l.id == nil && fresh != nil)
	encoded, err := json.Marshal(found.claims)
	found.Identity = Identity{Subject: u.subjectIn(found.claims), Email: u.emailIn(found.claims), Claims: auth.Claims(encoded)}
	if l.jwt != nil && u.preset.entra {
		found.Email = cmp.Or(found.Email, u.emailIn(l.jwt))
	}
	return found, err
}

// keptClaims returns what the ID token and userinfo said last. Either may be nil.
func (l *login) keptClaims() (id, info claimSet) {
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

// merge lets the ID token win, unless userinfo is newer. It also names the claims that userinfo has given.
func (u *upstream) merge(id, info claimSet, infoIsNewer bool) (claims claimSet, fromUserinfo []string) {
	id, info = maps.Clone(id), maps.Clone(info)
	// An address and its verification must come from one source.
	emailSource, other := id, info
	changed := info["email"] != nil && info["email"] != id["email"] || info["email_verified"] != nil
	if info != nil && (id[u.vouchClaim()] == nil && id["email_verified"] == nil && changed || infoIsNewer && changed) {
		emailSource, other = info, id
	}
	if emailSource != nil {
		for _, name := range []string{"email", "email_verified", u.vouchClaim()} {
			delete(other, name)
		}
	}
	claims = claimSet{}
	maps.Copy(claims, id)
	for name, value := range info {
		// keptClaims knows an ID token's claims by their audience.
		if old, has := claims[name]; name != "aud" && (!has || infoIsNewer || reflect.DeepEqual(old, value)) {
			claims[name] = value
			fromUserinfo = append(fromUserinfo, name)
		}
	}
	slices.Sort(fromUserinfo)
	return claims, fromUserinfo
}

// userinfo returns nil if there is no need to ask, or if the ID token will do and userinfo does not take the access token.
func (u *upstream) userinfo(ctx context.Context, at endpoints, l *login, id claimSet, answeredBefore bool) (claimSet, error) {
	// Graph would get a token that opens this server's API.
	if at.userinfo == "" || l.jwt != nil && (u.preset.entra || strings.HasPrefix(at.userinfo, "https://graph.microsoft.")) {
		return nil, nil
	}
	screens := u.config.hasList() || u.config.Admit != nil
	lacksEmail := screens && id["email_verified"] == nil && !u.preset.entra
	// Without a refresh, userinfo is the only sign that the user is still there.
	needed := u.subjectIn(id) == "" || lacksEmail || answeredBefore || !l.fresh && l.jwt == nil
	if !needed && u.config.Admit == nil && (l.id != nil || l.jwt != nil) {
		return nil, nil
	}
	var body json.RawMessage
	err := u.askAboutUser(ctx, at.userinfo, l.tokens.Access, &body)
	if isRefusal(err) && !needed {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	info, err := decodeClaims(body)
	if err != nil || info == nil {
		return nil, fmt.Errorf("%s did not answer with a JSON object", at.userinfo)
	}
	// OpenID Connect Core section 5.3.2. A provider that names its users otherwise may send no sub.
	if id != nil && info["sub"] != id["sub"] && (info["sub"] != nil || u.config.SubjectClaim == "") {
		return nil, notAdmitted(errors.New("userinfo names no subject, or another than the ID token"))
	}
	return info, nil
}

// askAboutUser takes a refusal of the token as the user's, and anything else as an outage.
func (u *upstream) askAboutUser(ctx context.Context, endpoint, accessToken string, into any) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, endpoint, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+accessToken)
	answer, err := fetch.Send(u.client.HTTP, request)
	if err != nil {
		return err
	}
	failure := &fetch.StatusError{URL: endpoint, Status: answer.Status}
	switch {
	case u.refusesToken(answer):
		return notAdmitted(failure)
	case answer.Status != http.StatusOK:
		return failure
	case json.Unmarshal(answer.Body, into) != nil:
		return fmt.Errorf("%s did not answer with the expected JSON", endpoint)
	}
	return nil
}

func (u *upstream) refusesToken(answer fetch.Answer) bool {
	status := answer.Status
	// GitHub hides what a token may not see behind 404, and answers 403 when it limits the rate.
	if u.preset.gitHubAPI {
		return status == http.StatusUnauthorized || status == http.StatusNotFound
	}
	// A firewall's 403 names no error.
	named := oauthclient.EndsGrant(&oauthclient.Error{Status: status, Code: oauthclient.CodeIn(answer.Body)}) ||
		strings.Contains(answer.Header.Get("WWW-Authenticate"), "error=")
	return status == http.StatusUnauthorized || named && (status == http.StatusForbidden || status == http.StatusBadRequest)
}
