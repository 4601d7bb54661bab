package auth

import (
	"context"
	"fmt"
	"net/http"
	"strings"
)

const maxTokenBytes = 16 << 10

// Strategy authenticates the sender of a request.
//
// Authenticate must be safe for concurrent use and must not read the body. It is called
// for every request, and periodically while a stream is open.
//
// If it returns an *Error, the Reason determines the response; use ReasonMissingToken for
// a request with no credential. Otherwise an error that wraps ErrUnavailable results in
// 503, one that wraps ErrForbidden in a denial with no challenge, and any other in 401.
// The text of those errors is logged and never sent to the client.
//
// Callers with the same names in the same namespace share state. Set the caller's
// Namespace unless its subjects and tenants are the same as those of every other strategy
// that the server has or will have. If you read a custom header, list it in the guard's
// HTTP.CredentialHeaders.
//
// A Strategy may also implement [IssuerLister] and [ReadinessChecker].
type Strategy interface {
	Authenticate(r *http.Request) (Context, error)
}

// IssuerLister is an optional interface that a [Strategy] may implement to tell
// clients where to get a token. The guard publishes the list as
// authorization_servers in its protected resource metadata (RFC 9728).
type IssuerLister interface {
	// AuthorizationServers returns the issuer URLs.
	AuthorizationServers() []string
}

// ReadinessChecker is an optional interface that a [Strategy] may implement to take
// part in the guard's readiness check. A Strategy without it is always ready.
type ReadinessChecker interface {
	// Ready returns nil if the strategy can check credentials now.
	Ready(ctx context.Context) error
}

var (
	_ IssuerLister     = (*JWT)(nil)
	_ IssuerLister     = (*OAuth)(nil)
	_ IssuerLister     = (*chain)(nil)
	_ ReadinessChecker = (*OAuth)(nil)
	_ ReadinessChecker = (*chain)(nil)
)

// StrategyFunc adapts a function to the Strategy interface.
type StrategyFunc func(r *http.Request) (Context, error)

// Authenticate calls f.
func (f StrategyFunc) Authenticate(r *http.Request) (Context, error) { return f(r) }

// BearerToken returns the token in r's Authorization header (RFC 6750 section 2.1), which
// may be at most 16 KiB. A Strategy should return the error unchanged. Tokens in the query
// or the body are never read, because they end up in logs.
func BearerToken(r *http.Request) (string, error) {
	headers := r.Header["Authorization"]
	if len(headers) > 1 {
		return "", invalidToken("the request has more than one Authorization header", nil)
	}
	var scheme, token string
	if len(headers) == 1 {
		scheme, token, _ = strings.Cut(headers[0], " ")
		token = strings.TrimSpace(token)
	}
	switch {
	case !strings.EqualFold(scheme, "Bearer") || token == "":
		return "", &Error{Reason: ReasonMissingToken, Message: "authentication required: send a bearer token in the Authorization header"}
	case len(token) > maxTokenBytes:
		return "", invalidToken(fmt.Sprintf("the token is longer than %d bytes", maxTokenBytes), nil)
	}
	return token, nil
}
