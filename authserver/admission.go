package authserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

// Claims above this size are not stored, because the grant is read on every request.
const maxKeptClaimsBytes = 8 << 10

// admission is a user whom the provider and the operator both let in.
type admission struct {
	User
	claims auth.Claims
	// identity holds the claims that the decision used, unless the JWT alone was enough. fromUserinfo
	// names those that came from userinfo.
	identity     auth.Claims
	fromUserinfo []string
	watched      bool
}

// login holds the provider's tokens for a user, at sign-in or at a renewal.
type login struct {
	tokens *idp.Tokens
	// fresh is false if there was no refresh token, so that these are still the tokens from sign-in.
	fresh bool
	// nonce is set at sign-in. earlier is the existing grant, and is set at a renewal.
	nonce   string
	earlier *grant

	// admit sets these claims. id is nil without an ID token, and jwt is nil unless the access token is a
	// JWT for this server.
	id, jwt claimSet
}

func notAdmitted(cause error) error {
	return refuse("access_denied", "This account may not use this server.").because(cause)
}

func isRefusal(err error) bool {
	_, ok := errors.AsType[*refusal](err)
	return ok
}

// admit decides whether the login's user is let in. A refusal means that the user is rejected; any
// other error means that no decision could be made.
func (u *upstream) admit(ctx context.Context, at endpoints, l login) (admitted admission, err error) {
	isJWT := u.isForThisServer(l.tokens.Access)
	if l.tokens.ID != "" {
		l.id, err = u.idTokenClaims(ctx, l.tokens.ID, l.nonce)
	}
	if err == nil && isJWT {
		admitted, err = u.admitJWT(ctx, &l)
	}
	if err == nil && isJWT {
		admitted.watched, err = u.checkForBan(ctx, at, &l)
	}
	switch cause := causeOf(err); {
	case isRefusal(err) && l.earlier != nil && (errors.Is(cause, idp.ErrUnknownKey) || errors.Is(cause, idp.ErrBadSignature)):
		// The token came directly from the provider, so our cached keys must be out of date.
		return admitted, cause
	case err != nil, admitted.Subject != "" && !u.config.hasList() && u.config.Admit == nil:
		return admitted, err
	case !isJWT && !u.config.admitsAnyone():
		return admitted, notAdmitted(errors.New("the access token is no JWT for OAUTH_AUDIENCE, and no OAUTH_ADMIT_ setting admits anyone"))
	}
	found, err := u.describe(ctx, at, &l)
	if err != nil {
		return admission{}, err
	}
	auditInfoOf(ctx).subject = cmp.Or(auditInfoOf(ctx).subject, admitted.Subject, found.Subject)
	user, err := u.decide(ctx, found)
	if !isJWT {
		admitted.User = user
		admitted.claims = found.Claims
	}
	admitted.Subject = cmp.Or(admitted.Subject, found.Subject)
	admitted.identity = found.Claims
	admitted.fromUserinfo = found.fromUserinfo
	return admitted, err
}

// isForThisServer reads the token's claims without verifying them. If they are forged, verification
// fails later, and the token is not then treated as opaque.
func (u *upstream) isForThisServer(accessToken string) bool {
	token := jose.Peek(accessToken)
	if u.accessTokens == nil || token.Issuer == "" {
		return false
	}
	// Cognito's access tokens have no audience.
	if token.Audiences == nil && u.provider.Provider == auth.ProviderCognito {
		return true
	}
	return slices.ContainsFunc(token.Audiences, func(audience string) bool { return slices.Contains(u.provider.Audiences, audience) })
}

// admitJWT leaves the subject empty if the token names no user.
func (u *upstream) admitJWT(ctx context.Context, l *login) (admission, error) {
	request := &http.Request{Header: http.Header{"Authorization": {"Bearer " + l.tokens.Access}}}
	who, err := u.accessTokens.Authenticate(request.WithContext(ctx))
	if err == nil {
		l.jwt, err = decodeClaims([]byte(who.Claims))
	}
	err = errors.Join(err, errors.Unwrap(err))
	if errors.Is(err, auth.ErrUnavailable) {
		return admission{}, err
	}
	if err != nil {
		return admission{}, notAdmitted(err)
	}
	// who.Subject falls back to the client ID, which is the proxy's and so the same for every user.
	user := User{Subject: u.subjectIn(l.jwt), TenantID: who.TenantID, Scopes: who.Scopes}
	if user.Subject == who.ClientID {
		user.Subject = ""
	}
	if !slices.ContainsFunc(user.Scopes, func(scope string) bool { return !slices.Contains(identityScopes, scope) }) {
		user.Scopes = slices.Concat(user.Scopes, u.config.AdmitScopes)
	}
	// A grant that began without a tenant never gets one, because a change of tenant would revoke it.
	tenantless := l.earlier != nil && l.earlier.Tenant == ""
	if user.TenantID == "" && !tenantless && jose.FindClaim(l.jwt, cmp.Or(u.provider.TenantClaim, "tid")) == nil {
		user.TenantID = u.config.AdmitTenant
	}
	return admission{User: user, claims: who.Claims}, nil
}

// identityScopes let the proxy identify the user. They grant no access to this server.
var identityScopes = []string{"openid", "offline_access", "profile", "email", "phone", "address", "groups"}

// decide applies the operator's lists and Admit.
func (u *upstream) decide(ctx context.Context, who userClaims) (_ User, err error) {
	switch {
	case who.Subject == "":
		return User{}, notAdmitted(fmt.Errorf("neither an ID token nor userinfo has the claim %q; add openid to OAUTH_UPSTREAM_SCOPES, "+
			"or set OAUTH_UPSTREAM_SUBJECT_CLAIM", u.subjectClaim()))
	case u.config.hasList() && who.Email == "":
		return User{}, notAdmitted(fmt.Errorf("the subject %.200q has no verified address: %s", who.Subject, u.emailHint()))
	case u.config.hasList() && !u.listed(who.Email, who.claims):
		return User{}, notAdmitted(fmt.Errorf("the verified address %.200q of the subject %.200q is not listed", who.Email, who.Subject))
	}
	user := User{Subject: who.Subject, TenantID: u.config.AdmitTenant, Scopes: u.config.AdmitScopes}
	if u.config.Admit != nil {
		user, err = u.config.Admit(ctx, who.Identity)
		if err == nil {
			err = user.check()
		}
		if err != nil {
			return User{}, fmt.Errorf("UpstreamConfig.Admit: %w", err)
		}
	}
	if user.Subject == "" {
		return User{}, notAdmitted(fmt.Errorf("UpstreamConfig.Admit refused the subject %.200q", who.Subject))
	}
	return user, nil
}

// sameAddress ignores case for ASCII only: some other letters fold to ASCII ones, yet name another mailbox.
func sameAddress(a, b string) bool { return a == b || len(a) == len(b) && strings.EqualFold(a, b) }

func (u *upstream) listed(email string, claims claimSet) bool {
	at := strings.LastIndexByte(email, '@')
	if at < 1 {
		return false
	}
	domain := email[at+1:]
	managed, _ := claims[u.preset.domainClaim].(string)
	emailListed := slices.ContainsFunc(u.config.AdmitEmails, func(listed string) bool { return sameAddress(listed, email) })
	domainCounts := u.preset.domainClaim == "" || managed != ""
	domainListed := slices.ContainsFunc(u.config.AdmitDomains, func(listed string) bool {
		return sameAddress(strings.TrimPrefix(listed, "@"), domain)
	})
	return emailListed || domainCounts && domainListed
}
