package auth

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

const (
	defaultLeeway = 10 * time.Second
	maxLeeway     = 5 * time.Minute
)

// TokenRules are the settings that the JWT and OAuth strategies share.
type TokenRules struct {
	// Leeway is the clock skew allowed when checking exp and nbf. Nil means 10 seconds.
	Leeway *time.Duration `envconfig:"MCP_AUTH_LEEWAY"`
	// Resource, if set, must match the token's resource claim or, when it has
	// none, its audience (RFC 8707).
	Resource string `envconfig:"MCP_SERVER_RESOURCE_IDENTIFIER"`
	ClaimMapping
}

// claimRules checks the claims of a token that has passed its signature check or introspection.
type claimRules struct {
	leeway   time.Duration
	resource string
	// An empty list accepts any audience or any client.
	audiences, clients []string
	mapping            ClaimMapping
	quirks             quirks
}

func (r TokenRules) compile(problems *settings.Problems) claimRules {
	rules := claimRules{leeway: defaultLeeway, resource: httpclient.CanonicalURL(r.Resource), mapping: r.ClaimMapping.compile(problems)}
	if r.Leeway != nil {
		rules.leeway = *r.Leeway
	}
	if rules.leeway < 0 || rules.leeway > maxLeeway {
		problems.Addf("MCP_AUTH_LEEWAY", "%v is out of range; use 0s to %v", rules.leeway, maxLeeway)
	}
	return rules
}

// admit validates claims at the time now, and returns the caller that they describe.
func (r *claimRules) admit(claims claimSet, payload []byte, now time.Time) (Context, error) {
	expires, err := r.checkTimes(claims, now)
	if err != nil {
		return Context{}, err
	}
	if err := r.checkAudience(claims); err != nil {
		return Context{}, err
	}
	// RFC 9449 section 7.2: a token bound to a key must not pass as a bearer token.
	if confirmation, _ := claims["cnf"].(map[string]any); confirmation["jkt"] != nil {
		return Context{}, invalidToken("the token is bound to a DPoP key, which this server does not support", nil)
	}
	if err := r.checkQuirks(claims); err != nil {
		return Context{}, err
	}
	caller, err := r.mapping.callerIn(claims, r.quirks.defaultClient)
	if err != nil {
		return Context{}, err
	}
	if len(r.clients) > 0 && !slices.Contains(r.clients, caller.ClientID) {
		return Context{}, invalidToken("the token's client is not allowed", mismatch("client ID", r.clients, []string{caller.ClientID}))
	}
	caller.ExpiresAt = expires
	caller.leeway = r.leeway
	caller.Claims = Claims(payload)
	return caller, r.checkResource(claims)
}

func (r *claimRules) checkTimes(claims claimSet, now time.Time) (expires time.Time, err error) {
	expires, err = claims.time("exp")
	if err != nil {
		return expires, err
	}
	notBefore, err := claims.time("nbf")
	switch {
	case err != nil:
		return expires, err
	case expires.IsZero():
		return expires, invalidToken("the token has no exp claim", nil)
	case !now.Before(expires.Add(r.leeway)):
		return expires, invalidToken("the token has expired", fmt.Errorf("exp is %s", expires.UTC().Format(time.RFC3339)))
	case now.Add(r.leeway).Before(notBefore):
		return expires, invalidToken("the token is not valid yet", fmt.Errorf("nbf is %s", notBefore.UTC().Format(time.RFC3339)))
	}
	return expires, nil
}

func (r *claimRules) checkAudience(claims claimSet) error {
	received := claimStrings(claims["aud"])
	unchecked := len(r.audiences) == 0
	if r.quirks.clientForAudience {
		// These tokens may omit aud, but an aud that is present must name this server.
		unchecked = claims["aud"] == nil
	}
	if unchecked || slices.ContainsFunc(received, func(aud string) bool { return slices.Contains(r.audiences, aud) }) {
		return nil
	}
	message := "the token's audience (aud) is not this server"
	if len(received) == 0 {
		message = "the token has no audience (aud)"
	}
	return invalidToken(message, mismatch("aud", r.audiences, received))
}

func (r *claimRules) checkQuirks(claims claimSet) error {
	for name, value := range r.quirks.required {
		if claims[name] != value {
			return invalidToken(fmt.Sprintf("the token's %s claim must be %v", name, value), nil)
		}
	}
	for name, value := range r.quirks.refused {
		if claims[name] == value {
			return invalidToken(fmt.Sprintf("a token whose %s claim is %v is not accepted", name, value), nil)
		}
	}
	return nil
}

func (r *claimRules) checkResource(claims claimSet) error {
	if r.resource == "" {
		return nil
	}
	name := "resource"
	if claims[name] == nil {
		name = "aud"
	}
	received := claimStrings(claims[name])
	if slices.ContainsFunc(received, func(resource string) bool { return httpclient.CanonicalURL(resource) == r.resource }) {
		return nil
	}
	return &Error{
		Reason:  ReasonWrongResource,
		Message: "the token is for another resource",
		Cause:   mismatch(name, []string{r.resource}, received),
	}
}

// checkIssuer compares exactly, as RFC 8414 and OpenID Connect require.
func checkIssuer(received string, expected []string) error {
	if slices.Contains(expected, received) {
		return nil
	}
	message := "the token is from another issuer"
	if slices.ContainsFunc(expected, func(issuer string) bool { return httpclient.OnlySlashDiffers(issuer, received) }) {
		message = "the token's issuer differs from the configured one only by a trailing slash"
	}
	return unrecognizedToken(message, mismatch("iss", expected, []string{received}))
}

// mismatch describes a claim with the wrong value. It truncates the received values,
// because the sender controls them.
func mismatch(claim string, expected, received []string) error {
	return fmt.Errorf("%s: expected %q, received %.200q", claim, expected, received[:min(len(received), 5)])
}
