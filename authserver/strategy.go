package authserver

import (
	"cmp"
	"context"
	"fmt"
	"net/http"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/record"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/state"
)

// Strategy accepts the access tokens that an authorization server keeps in store. issuer and resource
// must match that server's Config. The store is read on each request, so a revocation takes effect at
// once. Use it for an MCP server in another process; in the same process, the Server is itself an
// auth.Strategy.
func Strategy(store state.Store, issuer, resource string) auth.Strategy {
	s := strategy{grants: grants{store}, issuer: issuer, audience: resource}
	if parsed, err := parseResource(resource); err == nil {
		s.audience = parsed.audience()
	}
	return s
}

type strategy struct {
	grants           grants
	issuer, audience string
	// server is nil in another process, where only the stored grant is available.
	server *Server
}

// Authenticate makes the server an auth.Strategy for its own tokens.
func (s *Server) Authenticate(r *http.Request) (auth.Context, error) {
	return s.strategy.Authenticate(r)
}

// Ready returns nil unless the server is a proxy that cannot find its provider.
func (s *Server) Ready(ctx context.Context) (err error) {
	if s.upstream != nil {
		_, err = s.upstream.endpoints(ctx)
	}
	return err
}

// AuthorizationServers returns the issuer.
func (s *Server) AuthorizationServers() []string { return s.strategy.AuthorizationServers() }

func (s strategy) AuthorizationServers() []string { return []string{s.issuer} }

func (s strategy) Authenticate(r *http.Request) (auth.Context, error) {
	token, err := auth.BearerToken(r)
	if err != nil {
		return auth.Context{}, err
	}
	key, ok := parseCredential(token, secrets.AccessToken, 1)
	if !ok {
		return auth.Context{}, invalidToken("the token is not one of this server's", auth.ErrUnrecognized)
	}
	var access *accessToken
	row, err := s.grants.of(key.user).Get(r.Context(), key.id)
	if err == nil {
		access = row.Value.accessFor(token)
	} else if !record.Gone(err) {
		return auth.Context{}, &auth.Error{Reason: auth.ReasonUnavailable, Message: "the token cannot be checked; try again", Cause: err}
	}
	now := clock.Now(r.Context())
	if access == nil || access.expired(now) {
		return auth.Context{}, invalidToken("the token is unknown, expired or revoked", nil)
	}
	g := &row.Value
	otherProvider := s.server != nil && g.Provider != s.server.upstream.name()
	if g.Issuer != s.issuer || g.Audience != s.audience || otherProvider {
		return auth.Context{}, invalidToken("the token is for another server",
			fmt.Errorf("%w: expected issuer %q and resource %q, found %q and %q", auth.ErrUnrecognized, s.issuer, s.audience, g.Issuer, g.Audience))
	}
	if s.server != nil {
		g.Alias = s.server.aliasOf(g)
		access.Expires = earliest(access.Expires, s.server.end(g))
	}
	// GrantMaxAge may have shortened the token's lifetime, and the first release could issue tokens without a subject.
	if g.Subject == "" || access.expired(now) {
		return auth.Context{}, invalidToken("the token is unknown, expired or revoked", nil)
	}
	return auth.Context{
		ClientID: g.ClientID, Subject: cmp.Or(g.Alias, g.Subject), TenantID: g.Tenant, Scopes: access.Scopes,
		Issuer: g.Issuer, ExpiresAt: access.Expires, Claims: auth.Claims(g.Claims), Token: auth.NewSecret(token),
	}, nil
}

func invalidToken(message string, cause error) error {
	return &auth.Error{Reason: auth.ReasonInvalidToken, Message: message, Cause: cause}
}
