package authserver

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// ClientInfo describes a client to Config.AllowClient.
type ClientInfo struct {
	// ID is the URL of the client's metadata document if HasDocument is set. Otherwise the client has registered itself.
	ID          string
	HasDocument bool
	// Name is the name that the client gave itself. It is not verified.
	Name string
	// RedirectURIs holds all of the client's URIs at registration, and later only the one used for the sign-in.
	RedirectURIs []string
}

// checkPolicy applies the operator's settings to a client and its redirect URIs. It runs on every
// request, so a client that is no longer allowed also gets no more tokens.
func (s *Server) checkPolicy(ctx context.Context, c *client, redirects ...string) error {
	if c.byOperator {
		return nil
	}
	if s.config.DisableRegistration && !c.hasDocument() {
		return refuse("invalid_client", "This server does not accept applications that register themselves.")
	}
	if i := slices.IndexFunc(redirects, func(uri string) bool { return !s.allowedRedirects.allows(uri) }); i >= 0 {
		return refuse("invalid_redirect_uri", "This server's operator does not allow the application's address (redirect_uri).").
			because(fmt.Errorf("%.200q is not in OAUTH_ALLOWED_REDIRECTS", redirects[i]))
	}
	if s.config.AllowClient == nil {
		return nil
	}
	info := ClientInfo{ID: c.ID, HasDocument: c.hasDocument(), Name: c.Name, RedirectURIs: slices.Clone(redirects)}
	allowed, err := s.config.AllowClient(ctx, info)
	if err != nil {
		return fmt.Errorf("Config.AllowClient: %w", err)
	}
	if !allowed {
		return refuse("invalid_client", "This server's operator does not allow the application.")
	}
	return nil
}

// withCode replaces the OAuth error code of a refusal, because endpoints use different codes for the
// same cause. It returns any other error unchanged.
func withCode(err error, code string) error {
	if failure, ok := errors.AsType[*refusal](err); ok {
		return refuse(code, failure.Description).because(failure.cause)
	}
	return err
}
