package auth

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/cache"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// OAuth is the Strategy for an identity provider's access tokens.
//
// It fetches an issuer's keys on first use and refreshes them every five minutes. A token
// with an unknown key triggers an extra fetch, at most once in five seconds. While the
// issuer is unreachable, cached keys stay in use for up to 24 hours.
type OAuth struct {
	issuers    issuers
	algorithms []string
	rules      claimRules
	verified   verifiedTokens
	// introspection is nil when it is off.
	introspection *introspection
}

// NewOAuth returns the strategy, or an error that lists every problem in config. It makes
// no request, so a server can start while its issuer is down.
func NewOAuth(config OAuthConfig) (*OAuth, error) {
	var problems settings.Problems
	config, quirks := config.applyPreset(&problems)
	config.check(quirks, &problems)
	client := httpclient.New(config.HTTPClient)
	o := &OAuth{
		issuers:    config.issuers(client, &problems),
		algorithms: slices.Clone(config.Algorithms),
		rules:      config.compile(&problems),
		verified:   newVerifiedTokens(),
	}
	if len(o.algorithms) == 0 {
		o.algorithms = jose.AsymmetricAlgorithms()
	}
	o.rules.audiences = slices.Clone(config.Audiences)
	o.rules.clients = slices.Clone(config.AllowedClientIDs)
	o.rules.quirks = quirks
	o.introspection = config.Introspection.compile(client, o.issuers.byURL[config.Issuer], &o.rules, &problems)
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return o, nil
}

// Authenticate checks the request's bearer token.
func (o *OAuth) Authenticate(r *http.Request) (Context, error) {
	token, err := BearerToken(r)
	if err != nil {
		return Context{}, err
	}
	ctx := r.Context()
	key := cache.KeyOf(token)
	now := clock.Now(ctx)
	outcome, ok := o.verified.Get(key, now)
	if !ok || !outcome.stillSigned(ctx) {
		outcome, err = o.verify(ctx, token, key, now)
		if err != nil {
			return Context{}, err
		}
	}
	return outcome.callerWith(token), nil
}

func (o *OAuth) verify(ctx context.Context, token string, key cache.Key, now time.Time) (*verified, error) {
	parsed, claims, err := parseToken(token)
	if err != nil && o.introspection != nil && errors.Is(err, ErrUnrecognized) {
		return o.introspection.verify(ctx, token, key, o.verified)
	}
	if err != nil {
		return nil, err
	}
	// Check the issuer and algorithm first, so that another issuer's token causes no fetch.
	from := o.issuers.byURL[claims.text("iss")]
	if from == nil {
		return nil, checkIssuer(claims.text("iss"), o.issuers.urls)
	}
	if !slices.Contains(o.algorithms, parsed.Algorithm) {
		return nil, wrongAlgorithm(parsed.Algorithm, o.algorithms)
	}
	signer, err := from.keys.Signer(ctx, parsed)
	switch {
	case errors.Is(err, idp.ErrUnknownKey), errors.Is(err, idp.ErrBadSignature):
		return nil, invalidToken(err.Error(), err)
	case err != nil:
		return nil, &Error{Reason: ReasonUnavailable, Message: "the issuer's keys cannot be fetched; try again", Cause: err}
	}
	caller, err := o.rules.admit(claims, parsed.Payload, now)
	if err == nil {
		caller, err = from.bindCaller(caller, claims)
	}
	if err != nil {
		return nil, err
	}
	outcome := &verified{caller, signer, from.keys}
	o.verified.keep(key, outcome, caller.ExpiresAt)
	return outcome, nil
}

// AuthorizationServers returns the issuers, without their aliases.
func (o *OAuth) AuthorizationServers() []string { return slices.Clone(o.issuers.advertised) }

// Ready returns nil when the strategy can check the tokens of its first issuer.
func (o *OAuth) Ready(ctx context.Context) error {
	keys, err := o.issuers.byURL[o.issuers.urls[0]].keys.Current(ctx)
	switch {
	case err == nil && len(keys) > 0:
		return nil
	case o.introspection != nil:
		// An issuer of opaque tokens may have no keys.
		_, err = o.introspection.ask(ctx, "readiness-probe")
	case err == nil:
		err = errors.New("the issuer's key set holds no usable signing key")
	}
	return err
}
