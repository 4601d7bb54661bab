package authserver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

const idTokenLeeway = time.Minute

// idTokenClaims validates an ID token (OpenID Connect Core section 3.1.3.7) and returns its claims.
// nonce is empty at a refresh.
func (u *upstream) idTokenClaims(ctx context.Context, idToken, nonce string) (claimSet, error) {
	token, err := jose.Parse(idToken)
	if err != nil {
		return nil, notAdmitted(fmt.Errorf("the ID token: %w", err))
	}
	_, err = u.keys.Signer(ctx, token)
	if errors.Is(err, idp.ErrBadSignature) || errors.Is(err, idp.ErrUnknownKey) {
		return nil, notAdmitted(fmt.Errorf("the ID token, signed with %.20q: %w", token.Algorithm, err))
	}
	if err != nil {
		return nil, err
	}
	claims, err := decodeClaims(token.Payload)
	registered := token.Registered()
	ours := u.config.ClientID
	azpMatches := claims["azp"] == ours || claims["azp"] == nil && len(registered.Audiences) <= 1
	switch {
	case !utf8.Valid(token.Payload) || err != nil || registered.Subject == "":
		err = errors.New("names no subject")
	case !u.isIssuer(registered.Issuer):
		err = fmt.Errorf("is from %.200q", registered.Issuer)
	case !slices.Contains(registered.Audiences, ours) || !azpMatches:
		err = errors.New("is for another client")
	case !registered.ValidAt(clock.Now(ctx), idTokenLeeway):
		err = errors.New("is not valid now")
	case nonce != "" && claims["nonce"] != nonce:
		err = errors.New("has another sign-in's nonce")
	default:
		return claims, nil
	}
	return nil, notAdmitted(fmt.Errorf("the ID token %w", err))
}
