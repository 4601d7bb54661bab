package authserver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/fetch"
	"github.com/mcpguard-go/mcpguard/internal/oauthclient"
)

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
	info, _ := decodeClaims(body) // What is no object is nil.
	if err == nil && info == nil {
		err = fmt.Errorf("%s %w", at.userinfo, errNotJSON)
	}
	if err != nil && !needed && l.canDoWithout(err) {
		u.logger.WarnContext(ctx, "userinfo does not serve this token, so only the ID token's claims count", "cause", causeOf(err))
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	// OpenID Connect Core section 5.3.2. A provider that names its users otherwise may send no sub.
	if id != nil && info["sub"] != id["sub"] && (info["sub"] != nil || u.config.SubjectClaim == "") {
		return nil, notAdmitted(errors.New("userinfo names no subject, or another than the ID token"))
	}
	return info, nil
}

var errNotJSON = errors.New("did not answer with the expected JSON")

// canDoWithout reports whether err, from a userinfo that has never answered, may mean that it never will.
func (l *login) canDoWithout(err error) bool {
	failure, answered := errors.AsType[*userinfoError](causeOf(err))
	// With neither token to verify, userinfo is the only one that could tell of a ban.
	if l.id == nil && l.jwt == nil {
		return answered && (failure.Status == http.StatusUnauthorized || failure.lacksScope)
	}
	return errors.Is(err, errNotJSON) || answered && !oauthclient.Busy(failure.Status)
}

// userinfoError is an answer other than 200.
type userinfoError struct {
	fetch.StatusError
	lacksScope bool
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
	failure := &userinfoError{StatusError: fetch.StatusError{URL: endpoint, Status: answer.Status}}
	failure.lacksScope = strings.Contains(answer.Header.Get("WWW-Authenticate")+oauthclient.CodeIn(answer.Body), "insufficient_scope")
	switch {
	case u.refusesToken(answer):
		return notAdmitted(failure)
	case answer.Status != http.StatusOK:
		return failure
	case json.Unmarshal(answer.Body, into) != nil:
		return fmt.Errorf("%s %w", endpoint, errNotJSON)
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
