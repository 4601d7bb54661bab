package auth

import (
	"errors"
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/mcpguard-go/mcpguard/internal/cache"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

const minSecretLength = 32

// JWTConfig configures NewJWT.
type JWTConfig struct {
	// Secret is the HS256 key, of 32 characters or more.
	Secret string `envconfig:"MCP_AUTH_SECRET_KEY" secret:"true"`
	// Issuer, if set, must equal the token's iss.
	Issuer string `envconfig:"MCP_JWT_EXPECTED_ISSUER"`
	// Audience, if set, must be among the token's aud.
	Audience string `envconfig:"MCP_JWT_EXPECTED_AUDIENCE"`
	TokenRules
}

// JWT is the Strategy for tokens signed with a shared secret. It accepts HS256 only.
type JWT struct {
	config   JWTConfig
	secret   Secret
	rules    claimRules
	verified verifiedTokens
}

// NewJWT returns the strategy, or an error that lists every problem in config.
func NewJWT(config JWTConfig) (*JWT, error) {
	var problems settings.Problems
	if length := utf8.RuneCountInString(config.Secret); length < minSecretLength {
		problems.Addf("MCP_AUTH_SECRET_KEY",
			"needs %d characters or more and has %d; make one with `mcpguard keygen` or `openssl rand -base64 32`",
			minSecretLength, length)
	}
	j := &JWT{config: config, secret: NewSecret(config.Secret), rules: config.compile(&problems), verified: newVerifiedTokens()}
	j.config.Secret = ""
	if config.Audience != "" {
		j.rules.audiences = []string{config.Audience}
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return j, nil
}

// Authenticate checks the request's bearer token.
func (j *JWT) Authenticate(r *http.Request) (Context, error) {
	token, err := BearerToken(r)
	if err != nil {
		return Context{}, err
	}
	key := cache.KeyOf(token)
	now := clock.Now(r.Context())
	outcome, ok := j.verified.Get(key, now)
	if !ok {
		outcome, err = j.verify(token, now)
		if err != nil {
			return Context{}, err
		}
		j.verified.keep(key, outcome, outcome.caller.ExpiresAt)
	}
	return outcome.callerWith(token), nil
}

func (j *JWT) verify(token string, now time.Time) (*verified, error) {
	parsed, claims, err := parseToken(token)
	switch {
	case err != nil:
		return nil, err
	case parsed.Algorithm != jose.HS256:
		return nil, wrongAlgorithm(parsed.Algorithm, []string{jose.HS256})
	case !parsed.SignedWithSecret([]byte(j.secret.Reveal())):
		return nil, unrecognizedToken("the token's signature is wrong", nil)
	}
	if j.config.Issuer != "" {
		if err := checkIssuer(claims.text("iss"), []string{j.config.Issuer}); err != nil {
			return nil, err
		}
	}
	caller, err := j.rules.admit(claims, parsed.Payload, now)
	return &verified{caller: caller}, err
}

func wrongAlgorithm(received string, expected []string) error {
	return unrecognizedToken("the token's signing algorithm is not accepted", mismatch("alg", expected, []string{received}))
}

// Mint signs a token that this strategy accepts until lifetime has passed,
// with the ClientID, Subject, Scopes and TenantID of caller.
func (j *JWT) Mint(caller Context, lifetime time.Duration) (string, error) {
	if caller.ClientID == "" {
		return "", errors.New("auth: a token needs a client ID")
	}
	now := time.Now()
	claims := claimSet{"cid": caller.ClientID, "iat": now.Unix(), "exp": now.Add(lifetime).Unix()}
	for name, value := range map[string]string{
		"sub": caller.Subject, j.rules.mapping.TenantClaim: caller.TenantID,
		"iss": j.config.Issuer, "aud": j.config.Audience, "resource": j.config.Resource,
	} {
		if value != "" {
			claims[name] = value
		}
	}
	if len(caller.Scopes) > 0 {
		claims["scp"] = caller.Scopes
	}
	return jose.Sign(jose.HS256, "", []byte(j.secret.Reveal()), claims)
}

// AuthorizationServers returns the expected issuer, if it is a URL.
func (j *JWT) AuthorizationServers() []string {
	if _, err := httpclient.ParseURL(j.config.Issuer); err != nil {
		return nil
	}
	return []string{j.config.Issuer}
}
