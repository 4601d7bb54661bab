package idp

import (
	"context"
	"errors"
	"fmt"
	"net/url"
)

// ErrNotRevocable means that the issuer cannot revoke the login.
var ErrNotRevocable = errors.New("its issuer offers no revocation")

// Revoke ends a login at its issuer (RFC 7009).
func (f LoginFile) Revoke(ctx context.Context, stored Login) error {
	if stored.IssuerURL() == "" {
		return ErrNotRevocable
	}
	metadata, err := NewClientDiscovery(f.HTTP, stored.IssuerURL()).Get(ctx)
	if errors.Is(err, ErrNoMetadata) || err == nil && metadata.Text("revocation_endpoint") == "" {
		return ErrNotRevocable
	}
	if err != nil {
		return err
	}
	client := Client{HTTP: f.HTTP, ID: stored.ClientID}
	revoked := false
	for _, each := range [][2]string{{"refresh_token", stored.RefreshToken}, {"access_token", stored.AccessToken}} {
		kind, token := each[0], each[1]
		if token == "" {
			continue
		}
		_, err := client.Post(ctx, metadata.Text("revocation_endpoint"), url.Values{"token": {token}, "token_type_hint": {kind}})
		switch code := CodeOf(err); {
		case code != "" && revoked:
			// The refresh token is revoked. Many issuers cannot revoke a JWT access token,
			// and their error codes for that vary.
		case code == "unsupported_token_type":
			return ErrNotRevocable
		case err != nil:
			return fmt.Errorf("revoke the %s: %w", kind, err)
		}
		revoked = true
	}
	return nil
}
