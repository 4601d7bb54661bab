package authserver

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

// errTokenNotServed marks a response that says nothing about the user: userinfo may never accept this
// kind of token.
var errTokenNotServed = errors.New("userinfo does not serve this token")

// userinfo returns the claims from the userinfo endpoint. It returns nil if they are not needed, or if
// the ID token is enough and the endpoint does not accept the access token.
func (u *upstream) userinfo(ctx context.Context, at endpoints, l *login, id claimSet, answeredBefore bool) (claimSet, error) {
	filtersUsers := u.config.hasList() || u.config.Admit != nil
	lacksEmail := filtersUsers && id["email_verified"] == nil && !u.preset.entra
	// Without a refresh token, only userinfo can show that the account is still active.
	needed := u.subjectIn(id) == "" || lacksEmail || answeredBefore || !l.fresh && l.jwt == nil
	wanted := u.config.Admit != nil || l.id == nil && l.jwt == nil
	if !needed && !wanted || !u.mayAskUserinfo(at, l) {
		return nil, nil
	}
	info, err := u.readUserinfo(ctx, at, l, id)
	if !needed && errors.Is(causeOf(err), errTokenNotServed) {
		u.logger.WarnContext(ctx, "only the ID token's claims count", "cause", causeOf(err))
		return nil, nil
	}
	return info, err
}

// checkForBan calls userinfo for a user who has a JWT and no refresh token, because nothing else would
// reveal a ban before the JWT expires. It reports whether userinfo has ever accepted the token. Until
// it has, every error other than a ban is ignored.
func (u *upstream) checkForBan(ctx context.Context, at endpoints, l *login) (serves bool, err error) {
	if l.tokens.Refresh != "" || !u.mayAskUserinfo(at, l) {
		return false, nil
	}
	served := l.earlier != nil && l.earlier.Upstream.Watched
	err = u.getUserResource(ctx, at.userinfo, l.tokens.Access, new(json.RawMessage))
	if err == nil || served || isRefusal(err) && !errors.Is(causeOf(err), errTokenNotServed) {
		return true, err
	}
	return false, nil
}

// mayAskUserinfo reports whether the access token may be sent to userinfo. A token for another API is
// never sent to Microsoft Graph.
func (u *upstream) mayAskUserinfo(at endpoints, l *login) bool {
	const graphURL, graphID = "https://graph.microsoft.", "00000003-0000-0000-c000-000000000000"
	if !u.preset.entra && !strings.HasPrefix(at.userinfo, graphURL) {
		return at.userinfo != ""
	}
	return at.userinfo != "" && l.jwt == nil && !slices.ContainsFunc(jose.Peek(l.tokens.Access).Audiences, func(audience string) bool {
		return audience != graphID && !strings.HasPrefix(audience, graphURL)
	})
}

// readUserinfo applies OpenID Connect Core section 5.3.2. id may be nil.
func (u *upstream) readUserinfo(ctx context.Context, at endpoints, l *login, id claimSet) (claimSet, error) {
	var body json.RawMessage
	if err := u.getUserResource(ctx, at.userinfo, l.tokens.Access, &body); err != nil {
		return nil, err
	}
	info, err := decodeClaims(body)
	if err != nil || info == nil {
		return nil, fmt.Errorf("%w: %s did not answer with a JSON object", errTokenNotServed, at.userinfo)
	}
	if number, ok := info["sub"].(json.Number); ok && id != nil {
		info["sub"] = number.String()
	}
	switch subject, _ := info["sub"].(string); {
	// A provider that identifies users by another claim may send no sub.
	case id == nil, info["sub"] == nil && u.config.SubjectClaim != "" && u.subjectIn(info) != "":
	case subject == "":
		return nil, notAdmitted(fmt.Errorf("%w: it names no subject", errTokenNotServed))
	case subject != id["sub"]:
		return nil, notAdmitted(errors.New("userinfo names another subject than the ID token"))
	}
	return info, nil
}

// getUserResource fetches JSON with the user's access token. A rejected token gives a refusal, and any
// other failure counts as an outage.
func (u *upstream) getUserResource(ctx context.Context, endpoint, accessToken string, into any) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, endpoint, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+accessToken)
	answer, err := httpclient.Send(u.client.HTTP, request)
	switch {
	case err != nil:
		return err
	case answer.Status != http.StatusOK:
		return u.userinfoError(endpoint, answer)
	case json.Unmarshal(answer.Body, into) != nil:
		return fmt.Errorf("%w: %s did not answer with the expected JSON", errTokenNotServed, endpoint)
	}
	return nil
}

var (
	challengeCode = regexp.MustCompile(`\berror="?([a-z_]+)`)
	// These error codes are about the token. Any other code is taken to be about the user.
	tokenCodes = []string{"insufficient_scope", "invalid_token", "invalid_request", "bad_jwt"}
	// These codes are less specific than an error_code field, or than a challenge that reports a missing scope.
	vagueCodes = []string{"forbidden", "access_denied", "unauthorized", "invalid_scope"}
)

func (u *upstream) userinfoError(endpoint string, answer httpclient.Answer) error {
	status := answer.Status
	code := idp.CodeIn(answer.Body)
	if slices.Contains(vagueCodes, code) {
		code = cmp.Or(idp.DetailIn(answer.Body), code)
	}
	challenge := challengeCode.FindStringSubmatch(answer.Header.Get("WWW-Authenticate"))
	if challenge != nil && (code == "" || slices.Contains(vagueCodes, code) && challenge[1] == "insufficient_scope") {
		code = challenge[1]
	}
	failure := &httpclient.StatusError{URL: endpoint, Status: status}
	notServed := fmt.Errorf("%w: %w", errTokenNotServed, failure)
	// A 403 from a firewall has no error code, and a 403 from GitHub means rate limiting.
	namesError := (status == http.StatusForbidden || status == http.StatusBadRequest) && !u.preset.gitHubAPI &&
		idp.EndsGrant(&idp.Error{Status: status, Code: code})
	switch {
	case namesError && !slices.Contains(tokenCodes, code):
		return notAdmitted(fmt.Errorf("%w %s", failure, code))
	// GitHub answers 404 for resources that the token may not see.
	case namesError, status == http.StatusUnauthorized, status == http.StatusNotFound && u.preset.gitHubAPI:
		return notAdmitted(notServed)
	case status == http.StatusNotFound:
		return notServed
	}
	return failure
}
