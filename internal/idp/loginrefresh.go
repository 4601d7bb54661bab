package idp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

// refreshAhead is how long before its expiry a token is refreshed, so that it stays valid
// during the call.
const refreshAhead = 30 * time.Second

// expiresWithin reports whether the access token is missing or expires within d. It
// returns false if the expiry is unknown.
func (l Login) expiresWithin(d time.Duration, now time.Time) bool {
	expiry := jose.Peek(l.AccessToken).Expires
	if expiry.IsZero() && l.ExpiresAt > 0 {
		expiry = time.Unix(l.ExpiresAt, 0)
	}
	return l.AccessToken == "" || !expiry.IsZero() && !now.Add(d).Before(expiry)
}

// IssuerURL returns the login's issuer, or "". The stored issuer takes precedence over the
// token's iss, because a gateway may pass on another issuer's access token.
func (l Login) IssuerURL() string { return cmp.Or(l.Issuer, jose.Peek(l.AccessToken).Issuer) }

// With returns the login with new tokens.
func (l Login) With(tokens *Tokens, now time.Time) Login {
	l.AccessToken = tokens.Access
	l.RefreshToken = tokens.Refresh
	l.ExpiresAt = 0
	if expiry := tokens.Expiry(now); !expiry.IsZero() {
		l.ExpiresAt = expiry.Unix()
	}
	return l
}

// Current returns the login with a usable access token, refreshing it if need be.
func (f LoginFile) Current(ctx context.Context) (Login, error) {
	seen, err := f.Read()
	switch now := clock.Now(ctx); {
	case err != nil:
		return Login{}, err
	case seen.ClientID == "":
		return Login{}, StaleLoginError(f.Path + " has no oauth_client_id")
	case !seen.expiresWithin(refreshAhead, now), seen.RefreshToken == "" && !seen.expiresWithin(0, now):
		return seen, nil
	case seen.RefreshToken == "":
		return Login{}, StaleLoginError("the token in " + f.Path + " is absent or has expired, and there is no refresh_token")
	}
	current, refreshed, err := f.renew(ctx, seen)
	switch now := clock.Now(ctx); {
	case err == nil && !refreshed && current.expiresWithin(0, now):
		return Login{}, StaleLoginError(f.Path + " was changed meanwhile, and has no usable token")
	case err != nil && !refreshed && !seen.expiresWithin(0, now) && !errors.As(err, new(StaleLoginError)):
		return seen, nil
	}
	return current, err
}

// Renew refreshes a login whose access token was rejected before its expiry.
func (f LoginFile) Renew(ctx context.Context, refused Login) error {
	_, _, err := f.renew(ctx, refused)
	return err
}

func (f LoginFile) renew(ctx context.Context, seen Login) (current Login, refreshed bool, err error) {
	current, err = f.Update(ctx, func(stored Login, err error) (Login, error) {
		if err != nil || stored != seen {
			return stored, err // Another process has refreshed it meanwhile.
		}
		// The request may use up the refresh token, so the response must be saved even if ctx ends.
		stored, err = f.refresh(context.WithoutCancel(ctx), stored)
		refreshed = err == nil
		return stored, err
	})
	return current, refreshed, err
}

func (f LoginFile) refresh(ctx context.Context, stored Login) (Login, error) {
	endpoint := f.TokenURL
	// Store the issuer, because the next access token may be opaque.
	stored.Issuer = stored.IssuerURL()
	if endpoint == "" {
		if stored.Issuer == "" {
			return Login{}, StaleLoginError("the token in " + f.Path + " names no issuer to refresh it at")
		}
		var err error
		endpoint, err = NewClientDiscovery(f.HTTP, stored.Issuer).Endpoint(ctx, "", "token_endpoint")
		if errors.Is(err, ErrNoMetadata) {
			endpoint = strings.TrimSuffix(stored.Issuer, "/") + "/oauth/token"
		} else if err != nil {
			return Login{}, fmt.Errorf("find the issuer's token endpoint: %w", err)
		}
	}
	client := Client{HTTP: f.HTTP, ID: stored.ClientID, Header: f.Header}
	tokens, err := client.Refresh(ctx, endpoint, stored.RefreshToken, stored.Resource, "")
	// A public client has no secret to correct, so a client error means that it must register again.
	if EndsGrant(err) || BlamesClient(err) {
		return Login{}, StaleLoginError("the issuer refused to refresh the login (" + CodeOf(err) + ")")
	}
	if err != nil {
		return Login{}, fmt.Errorf("refresh the login: %w", err)
	}
	return stored.With(tokens, clock.Now(ctx)), nil
}
