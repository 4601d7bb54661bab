package transport

import (
	"net/http"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

const (
	// Proxies commonly allow 4 KiB for all of a response's headers.
	maxChallengeScopeBytes = 2 << 10
	maxDescriptionBytes    = 200

	// retryAfter is the number of seconds that a client is told to wait during an outage.
	retryAfter = "1"
)

// challenge is a WWW-Authenticate header (RFC 6750 section 3, RFC 9728 section 5.1).
type challenge struct {
	realm       string
	metadataURL string
	code        string
	description string
	scopes      []string
}

// setRefusalHeaders tells the client how to recover from a refusal with that status.
func (x *exchange) setRefusalHeaders(header http.Header, status int, refusal *auth.Error) {
	switch {
	case status == http.StatusUnauthorized, status == http.StatusForbidden && rpc.NeedsStepUp(refusal):
		header.Set("WWW-Authenticate", x.challenge(refusal))
	case status == http.StatusServiceUnavailable, status == http.StatusTooManyRequests:
		if header.Get("Retry-After") == "" {
			header.Set("Retry-After", retryAfter)
		}
	}
}

func (x *exchange) challenge(refusal *auth.Error) string {
	c := challenge{realm: x.gate.config.Discovery.Realm, metadataURL: x.metadataURL()}
	switch {
	case refusal.Reason == auth.ReasonMissingScope:
		c.code = "insufficient_scope"
		c.scopes = x.gate.requestNames(refusal.Scopes)
	case refusal.Reason == auth.ReasonInvalidToken && x.request.Header.Get("Authorization") != "":
		c.code = "invalid_token"
		c.description = refusal.Error()
		c.scopes = x.signInScopes()
	default:
		// RFC 6750 section 3.1: no error code when no credential was sent.
		c.scopes = x.signInScopes()
	}
	return c.String()
}

func (c challenge) String() string {
	var parameters []string
	for _, parameter := range [][2]string{
		{"realm", c.realm},
		{"error", c.code},
		// The scope precedes the URL, which may end in ?scope=, because the TypeScript SDK takes the first match.
		{"scope", scopeList(c.scopes)},
		{"resource_metadata", c.metadataURL},
		{"error_description", c.description[:min(len(c.description), maxDescriptionBytes)]},
	} {
		if value := strings.Map(quotable, parameter[1]); value != "" {
			parameters = append(parameters, parameter[0]+`="`+value+`"`)
		}
	}
	return "Bearer " + strings.Join(parameters, ", ")
}

// scopeList drops anything that is not a single valid scope. Otherwise a computed
// scope with a space in it would make the client ask for a second scope.
func scopeList(scopes []string) string {
	var kept []string
	size := 0
	for _, scope := range scopes {
		if rule.ValidScope(scope) && size+len(scope) <= maxChallengeScopeBytes && !slices.Contains(kept, scope) {
			kept = append(kept, scope)
			size += len(scope) + 1
		}
	}
	return strings.Join(kept, " ")
}

func quotable(r rune) rune {
	if r < ' ' || r > '~' || r == '"' || r == '\\' {
		return -1
	}
	return r
}
