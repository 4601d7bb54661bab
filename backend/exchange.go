package backend

import (
	"cmp"
	"context"
	"net/url"
	"strings"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/cache"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

const (
	accessTokenType    = "urn:ietf:params:oauth:token-type:access_token"
	exchangeCacheBytes = 8 << 20
	// A token is reused for defaultReuse if the issuer gives no expiry, and never for longer than maxReuse.
	defaultReuse = time.Minute
	maxReuse     = time.Hour
	// A token is not reused this close to its expiry, so that it stays valid during a call.
	expiryMargin = 30 * time.Second
)

// exchange performs token exchange for one audience. Its cache is keyed by the caller's token, so a
// token with fewer scopes never gets the result of the same user's broader token.
type exchange struct {
	config    ExchangeConfig
	client    idp.Client
	discovery *idp.Discovery
	tokens    *cache.Cache[string]
	flights   singleflight.Group
}

func newExchange(config Config, problems *settings.Problems) *exchange {
	c := config.Exchange
	client := httpclient.New(config.HTTPClient)
	c.Audience = cmp.Or(c.Audience, config.URL)
	if c.Audience == "" {
		problems.Addf("MCP_BACKEND_AUDIENCE", "is required for exchange; set it, or MCP_BACKEND_URL")
	}
	if c.ClientID == "" || c.ClientSecret == "" {
		problems.Addf("MCP_BACKEND_CLIENT_ID", "exchange needs it and MCP_BACKEND_CLIENT_SECRET: this server's own client at the issuer")
	}
	problems.CheckURL("MCP_BACKEND_TOKEN_URL", c.TokenURL)
	if c.TokenURL == "" && c.Issuer == "" {
		problems.Addf("MCP_BACKEND_TOKEN_URL", "is required for exchange when there is no one issuer to discover it from")
	}
	return &exchange{
		config: c, client: idp.Client{HTTP: client, ID: c.ClientID, Secret: c.ClientSecret},
		discovery: idp.NewDiscovery(client, c.Issuer), tokens: cache.New[string](exchangeCacheBytes),
	}
}

// subjectToken returns the token to exchange. Under the OAuth proxy, that is the provider's token, not
// the one that the client holds.
func (e *exchange) subjectToken(ctx context.Context, who *auth.Context) (string, error) {
	if upstreamFuncOf(ctx) != nil {
		return upstreamToken(ctx, who)
	}
	subject, err := inboundToken(ctx, who)
	if err != nil {
		return "", err
	}
	issuer := e.config.Issuer
	fromOtherIssuer := issuer != "" && who.Issuer != issuer || issuer == "" && who.Namespace != auth.MainNamespace
	if fromOtherIssuer {
		// A token from one issuer must not be sent to another.
		return "", rpc.Refusef(auth.ReasonEndpointForbidden, "the backend is not open to this caller's issuer")
	}
	return subject, nil
}

func (e *exchange) token(ctx context.Context, who *auth.Context) (string, error) {
	subject, err := e.subjectToken(ctx, who)
	if err != nil {
		return "", err
	}
	key := cache.KeyOf(subject)
	shared, err, _ := e.flights.Do(string(key[:]), func() (any, error) {
		now := clock.Now(ctx)
		if token, ok := e.tokens.Get(key, now); ok {
			return token, nil
		}
		tokens, err := e.requestToken(context.WithoutCancel(ctx), subject)
		if err != nil {
			return "", err
		}
		e.tokens.Set(key, tokens.Access, len(tokens.Access), reuseUntil(tokens.Expiry(now), who.ExpiresAt, now))
		return tokens.Access, nil
	})
	token, _ := shared.(string)
	return token, err
}

func reuseUntil(expiry, callersExpiry, now time.Time) time.Time {
	reuse := defaultReuse
	if !expiry.IsZero() {
		reuse = min(expiry.Sub(now)-min(expiryMargin, expiry.Sub(now)/2), maxReuse)
	}
	if !callersExpiry.IsZero() {
		reuse = min(reuse, callersExpiry.Sub(now))
	}
	return now.Add(reuse)
}

func (e *exchange) requestToken(ctx context.Context, subject string) (*idp.Tokens, error) {
	endpoint, err := e.discovery.Endpoint(ctx, e.config.TokenURL, "token_endpoint")
	if err != nil {
		return nil, unavailable(err)
	}
	form := url.Values{
		"grant_type":    {"urn:ietf:params:oauth:grant-type:token-exchange"},
		"subject_token": {subject}, "subject_token_type": {accessTokenType},
		"requested_token_type": {accessTokenType}, "audience": {e.config.Audience},
	}
	if len(e.config.Scopes) > 0 {
		form.Set("scope", strings.Join(e.config.Scopes, " "))
	}
	tokens, err := e.client.Token(ctx, endpoint, form)
	switch code := idp.CodeOf(err); {
	case err == nil:
		return tokens, nil
	case code == "invalid_grant" || code == "invalid_request" || code == "invalid_token": // RFC 8693 section 2.2.2.
		return nil, &auth.Error{
			Reason:  auth.ReasonInvalidToken,
			Message: "the issuer would not exchange the token for the backend's",
			Cause:   err,
		}
	case code == "invalid_target" || code == "invalid_scope" || code == "access_denied":
		return nil, &auth.Error{
			Reason:  auth.ReasonEndpointForbidden,
			Message: "the issuer gives this caller no access to the backend",
			Cause:   err,
		}
	}
	return nil, unavailable(err)
}
