package authserver

import (
	"context"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/record"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

const (
	grantCode              = "authorization_code"
	grantRefresh           = "refresh_token"
	grantClientCredentials = "client_credentials"
)

// codeVerifier matches a PKCE code verifier (RFC 7636 section 4.1).
var codeVerifier = regexp.MustCompile(`^[A-Za-z0-9._~-]{43,128}$`)

// tokens is the token response of RFC 6749 section 5.1.
type tokens struct {
	Access    string `json:"access_token"`
	Type      string `json:"token_type"`
	ExpiresIn int    `json:"expires_in,omitempty"`
	Refresh   string `json:"refresh_token,omitempty"`
	// Scope is omitted only if none was requested, because omitting it means that all requested scopes were granted.
	Scope *string `json:"scope,omitempty"`
}

// tokenRequest is a request to the token endpoint.
type tokenRequest struct {
	from *authenticatedClient
	form url.Values
	// arrived is compared with a token's grace period, so that time spent waiting does not count.
	arrived time.Time
}

func (s *Server) token(w http.ResponseWriter, r *http.Request) error {
	arrived := clock.Now(r.Context())
	form, err := postedForm(r, "resource")
	if err != nil {
		return err
	}
	redeem := map[string]func(context.Context, *tokenRequest) (*tokens, error){
		grantCode: s.redeemCode, grantRefresh: s.redeemRefresh, grantClientCredentials: s.redeemClientCredentials,
	}[form.Get("grant_type")]
	if form.Get("grant_type") == "" {
		return refuse("invalid_request", "grant_type is required.")
	}
	if redeem == nil {
		return refuse("unsupported_grant_type", "grant_type must be one of the metadata's grant_types_supported.")
	}
	from, err := s.authenticateClient(r, form)
	if err != nil {
		return err
	}
	var issued *tokens
	// A grant is updated with one conditional write. A request that loses a race retries with the updated grant.
	err = record.Retry(r.Context(), func() (err error) {
		issued, err = redeem(r.Context(), &tokenRequest{from, form, arrived})
		return err
	})
	if err != nil {
		return err
	}
	httpserver.WriteJSON(w, http.StatusOK, issued)
	return nil
}

func (s *Server) redeemCode(ctx context.Context, asked *tokenRequest) (*tokens, error) {
	form := asked.form
	code := form.Get("code")
	verifier := form.Get("code_verifier")
	if code == "" {
		return nil, refuse("invalid_request", "code is required.")
	}
	row, err := s.grantOf(ctx, asked.from, code, secrets.Code, 1)
	if err != nil {
		return nil, err
	}
	g := &row.Value
	hash := secrets.Hash(code)
	switch {
	case g.Code == nil || hash != g.Code.Hash && !slices.Contains(g.Code.Others, hash):
		return nil, unknownGrant()
	// An S256 challenge is the verifier's hash, in the same encoding as our stored hashes.
	case !codeVerifier.MatchString(verifier) || !secrets.Matches(verifier, g.Code.Challenge):
		return nil, refuse("invalid_grant", "The code_verifier is missing or does not match the code_challenge.")
	case form.Get("redirect_uri") != "" && form.Get("redirect_uri") != g.Code.RedirectURI:
		return nil, refuse("invalid_grant", "The redirect_uri is not that of the authorization request.")
	}
	if err := s.confirmClient(ctx, asked.from, g); err != nil {
		return nil, err
	}
	// Only an otherwise valid request counts as a replay, so that a leaked code alone cannot revoke the grant.
	if !g.UsedAt.IsZero() {
		return nil, s.replayed(ctx, row, endedByCode, "The code has been used, and its tokens are now revoked.")
	}
	if err := s.checkUse(ctx, asked, g); err != nil {
		return nil, err
	}
	g.Code.Hash = hash
	g.Code.Others = nil
	family := ""
	if slices.Contains(s.grantTypes(asked.from.Refreshes), grantRefresh) {
		family = g.key(row.Key).credential(secrets.RefreshToken)
		g.Family = secrets.Hash(family)
	}
	issued, err := s.issue(ctx, asked.from, row, g.Scopes, family)
	if err == nil {
		s.signedIn(ctx, g)
	}
	return issued, err
}

// confirmClient finishes client authentication once a request has presented one of g's codes or
// tokens. from is nil if the request named no client.
func (s *Server) confirmClient(ctx context.Context, from *authenticatedClient, g *grant) error {
	auditInfoOf(ctx).setUser(g.Subject, g.Tenant)
	// A client that may use either method cannot fall back to "none" once it has authenticated for this grant.
	if g.Confidential && (from == nil || from.secretOptional && !from.confidential()) {
		return refuse("invalid_client", "The client must authenticate.")
	}
	if from != nil && from.hasDocument() {
		s.documents.keep(from.client)
	}
	return s.spendAssertion(ctx, from)
}

// checkUse applies the client policy and checks the requested resources. A failure does not revoke the
// grant, so the grant works again if the setting is reverted.
func (s *Server) checkUse(ctx context.Context, asked *tokenRequest, g *grant) error {
	if err := s.checkPolicy(ctx, asked.from.client, g.Code.RedirectURI); err != nil {
		return withCode(err, "invalid_client")
	}
	return s.checkResources(ctx, asked.form["resource"], g.Tenant)
}

// endAsInvalid ends a grant, and returns invalid_grant once that is stored.
func (s *Server) endAsInvalid(ctx context.Context, row *grantRow, end endCause, description string) error {
	if err := s.endGrant(ctx, row, end); err != nil {
		return err
	}
	return refuse("invalid_grant", description)
}

func unknownGrant() *refusal {
	return refuse("invalid_grant", "The code or token is unknown, expired or revoked, or is another client's.")
}

// grantOf finds the client's grant that a credential points to. It does not check the credential's secret.
func (s *Server) grantOf(ctx context.Context, from *authenticatedClient, text, prefix string, secrets int) (*grantRow, error) {
	key, ok := parseCredential(text, prefix, secrets)
	if !ok {
		return nil, unknownGrant()
	}
	row, err := s.findGrant(ctx, key)
	if err != nil {
		return nil, replaceIfGone(err, unknownGrant())
	}
	if row.Value.ClientID != from.ID {
		return nil, unknownGrant()
	}
	return row, nil
}

// narrowScopes applies a token request's scope parameter. Clients repeat their original request, so
// scopes that were not granted are dropped rather than refused.
func (s *Server) narrowScopes(parameter string, granted []string) ([]string, error) {
	requested, err := s.requestedScopes(parameter)
	if err != nil || requested == nil {
		return granted, err
	}
	scopes := s.coveredScopes(requested, granted)
	if scopes == nil && len(granted) > 0 {
		return nil, refuse("invalid_scope", "None of the requested scopes has been granted.")
	}
	return scopes, nil
}

// issue adds tokens to the grant and saves it. If family is empty, no refresh token is issued.
func (s *Server) issue(ctx context.Context, from *authenticatedClient, row *grantRow, scopes []string, family string) (*tokens, error) {
	g := &row.Value
	now := clock.Now(ctx)
	key := g.key(row.Key)
	row.Expires = s.end(g)
	if !s.config.TokensLastUntilRevoked {
		row.Expires = earliest(row.Expires, now.Add(s.config.AccessTokenTTL))
	}
	issued := g.addAccess(key, scopes, now, row.Expires)
	g.Confidential = from.confidential()
	g.Alias = s.aliasOf(g)
	if family != "" && !s.config.TokensLastUntilRevoked {
		issued.Refresh = family + secrets.Random()
		g.Refresh = append(g.Refresh, refreshToken{Hash: secrets.Hash(issued.Refresh), Since: now.UTC()})
		row.Expires = earliest(s.end(g), now.Add(max(s.config.AccessTokenTTL, s.config.RefreshTokenTTL)))
	}
	// This comes before the save, so that a failure does not use up the code or token.
	if err := s.extendStoredClient(ctx, from.ID); err != nil {
		return nil, err
	}
	return issued, s.grants.of(key.user).Save(ctx, row)
}

// addAccess drops the expired access tokens, and the oldest beyond the limit. A zero expires means never.
func (g *grant) addAccess(key grantKey, scopes []string, now, expires time.Time) *tokens {
	issued := &tokens{Access: key.credential(secrets.AccessToken), Type: "Bearer"}
	if len(scopes)+len(g.Consented) > 0 {
		issued.Scope = new(strings.Join(scopes, " "))
	}
	if !expires.IsZero() {
		issued.ExpiresIn = max(int(expires.Sub(now).Seconds()), 1)
	}
	live := slices.DeleteFunc(g.Access, func(t accessToken) bool { return t.expired(now) })
	live = append(live, accessToken{Hash: secrets.Hash(issued.Access), Scopes: scopes, Expires: expires.UTC()})
	g.Access = live[max(0, len(live)-maxTokensPerGrant):]
	g.UsedAt = now.UTC()
	return issued
}
