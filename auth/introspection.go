package auth

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"

	"github.com/mcpguard-go/mcpguard/internal/cache"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

const (
	defaultIntrospectionCache = 30 * time.Second
	maxIntrospectionCache     = 5 * time.Minute
	// Rejected tokens have a separate cache, so that invalid tokens cannot evict valid ones.
	refusalCacheBytes = 1 << 20
	refusalCacheFor   = 5 * time.Second
	// Unauthenticated requests trigger introspection, so concurrent calls to the issuer are limited.
	maxIntrospections = 32
)

type introspection struct {
	client   idp.Client
	url      string
	cacheFor time.Duration
	issuer   *issuer
	rules    *claimRules

	refusals *cache.Cache[error]
	flights  singleflight.Group
	slots    *semaphore.Weighted
}

func (c IntrospectionConfig) compile(client *http.Client, from *issuer, rules *claimRules, problems *settings.Problems) *introspection {
	incomplete := (c.ClientID == "") != (c.ClientSecret == "")
	urlWithoutClient := c.ClientID == "" && c.URL != ""
	if incomplete || urlWithoutClient {
		problems.Addf("OAUTH_INTROSPECTION_CLIENT_ID", "introspection needs it and OAUTH_INTROSPECTION_CLIENT_SECRET; set both")
	}
	problems.CheckURL("OAUTH_INTROSPECTION_URL", c.URL)
	cacheFor := *cmp.Or(c.CacheFor, new(defaultIntrospectionCache))
	if cacheFor < 0 || cacheFor > maxIntrospectionCache {
		problems.Addf("OAUTH_INTROSPECTION_CACHE", "%v is out of range; use 0s to %v", cacheFor, maxIntrospectionCache)
	}
	if c.ClientID == "" {
		return nil
	}
	return &introspection{
		client:   idp.Client{HTTP: client, ID: c.ClientID, Secret: c.ClientSecret},
		url:      c.URL,
		cacheFor: cacheFor,
		issuer:   from,
		rules:    rules,
		refusals: cache.New[error](refusalCacheBytes),
		slots:    semaphore.NewWeighted(maxIntrospections),
	}
}

func (i *introspection) verify(ctx context.Context, token string, key cache.Key, accepted verifiedTokens) (*verified, error) {
	if secrets.IsOurs(token) {
		return nil, unrecognizedToken("the token is not the issuer's", nil)
	}
	shared, err, _ := i.flights.Do(string(key[:]), func() (any, error) {
		// The cache lifetime starts before the request, so a slow response does not extend it.
		now := clock.Now(ctx)
		// Check the cache again, since another call for this token may have just finished.
		if outcome, ok := accepted.Get(key, now); ok {
			return outcome, nil
		}
		if refusal, ok := i.refusals.Get(key, now); ok {
			return nil, refusal
		}
		answer, err := i.ask(context.WithoutCancel(ctx), token)
		if err != nil {
			return nil, err
		}
		caller, err := i.admit(answer, now)
		if err != nil {
			// A malformed response says nothing about the token, so it is not cached.
			if !errors.Is(err, ErrUnavailable) {
				i.refusals.Set(key, err, len(answer), now.Add(min(i.cacheFor, refusalCacheFor)))
			}
			return nil, err
		}
		outcome := &verified{caller: caller}
		until := now.Add(i.cacheFor)
		if !caller.ExpiresAt.IsZero() && caller.ExpiresAt.Before(until) {
			until = caller.ExpiresAt
		}
		accepted.keep(key, outcome, until)
		return outcome, nil
	})
	outcome, _ := shared.(*verified)
	return outcome, err
}

func (i *introspection) ask(ctx context.Context, token string) (answer []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, httpclient.Timeout)
	defer cancel()
	endpoint, err := i.issuer.discovery.Endpoint(ctx, i.url, "introspection_endpoint")
	if err == nil {
		err = i.slots.Acquire(ctx, 1)
	}
	if err == nil {
		defer i.slots.Release(1)
		answer, err = i.client.Post(ctx, endpoint, url.Values{"token": {token}, "token_type_hint": {"access_token"}})
	}
	if err != nil {
		return nil, &Error{Reason: ReasonUnavailable, Message: "the issuer cannot be asked about the token; try again", Cause: err}
	}
	return answer, nil
}

func (i *introspection) admit(answer []byte, now time.Time) (Context, error) {
	claims, err := parseClaims(answer)
	active, answered := claims["active"].(bool)
	if err != nil || !answered {
		return Context{}, &Error{Reason: ReasonUnavailable, Message: "the issuer cannot be asked about the token; try again",
			Cause: errors.New(`the introspection answer has no "active"`)}
	}
	if !active {
		return Context{}, unrecognizedToken("the token is not active", nil)
	}
	if kind := claims.text("token_type"); kind != "" && !strings.EqualFold(kind, "Bearer") && kind != "access_token" {
		return Context{}, invalidToken("the token is not a bearer access token", mismatch("token_type", []string{"Bearer"}, []string{kind}))
	}
	// The issuer may ignore token_type_hint (RFC 7662 section 2.1), so an active token can
	// be a refresh token.
	if use := claims.text("token_use"); use != "" && use != "access" && use != "access_token" {
		return Context{}, invalidToken("the token is not a bearer access token", mismatch("token_use", []string{"access_token"}, []string{use}))
	}
	// RFC 7662 section 2.2 makes iss and exp optional. Both may be absent, because the
	// issuer has just confirmed that the token is active.
	if claims["iss"] != nil {
		if err := checkIssuer(claims.text("iss"), []string{i.issuer.name}); err != nil {
			return Context{}, err
		}
	}
	noExpiry := claims["exp"] == nil
	if noExpiry {
		claims["exp"] = float64(maxUnixSeconds)
	}
	caller, err := i.rules.admit(claims, answer, now)
	if err != nil {
		return Context{}, err
	}
	if noExpiry {
		caller.ExpiresAt = time.Time{}
	}
	return i.issuer.bindCaller(caller, claims)
}
