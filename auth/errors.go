package auth

import (
	"errors"
	"fmt"
)

// Classes of refusal, for errors.Is. An *Error matches the class of its Reason.
var (
	// ErrUnauthorized means that the credential is missing or invalid.
	ErrUnauthorized = errors.New("unauthorized")
	// ErrForbidden means that the caller is authenticated but lacks permission.
	ErrForbidden = errors.New("forbidden")
	// ErrUnavailable means that keys, a provider or the store could not be
	// reached. A Strategy wraps it to get a 503 in place of a 401.
	ErrUnavailable = errors.New("unavailable")
)

// ErrUnrecognized means that a credential is not meant for this Strategy. A Strategy wraps
// it so that a Chain tries the next one. Outside a chain it results in an ordinary 401.
var ErrUnrecognized = errors.New("unrecognized credential")

// Reason names a refusal. Clients find it in the JSON-RPC error's data.reason.
type Reason string

// The reasons for a refusal. docs/errors.md gives each one's status and code.
const (
	ReasonMissingToken      Reason = "missing_token"
	ReasonInvalidToken      Reason = "invalid_token"
	ReasonWrongResource     Reason = "wrong_resource"
	ReasonMissingScope      Reason = "missing_scope"
	ReasonToolBlocked       Reason = "tool_blocked"
	ReasonOAuthOnly         Reason = "oauth_only"
	ReasonEndpointForbidden Reason = "endpoint_forbidden"
	ReasonResourceScope     Reason = "resource_scope"
	ReasonForbidden         Reason = "forbidden"
	ReasonInvalidTenant     Reason = "invalid_tenant"
	ReasonInvalidArguments  Reason = "invalid_arguments"
	ReasonTooLarge          Reason = "too_large"
	ReasonRateLimited       Reason = "rate_limited"
	ReasonUnavailable       Reason = "unavailable"
	ReasonParseError        Reason = "parse_error"
	ReasonInvalidRequest    Reason = "invalid_request"
	ReasonUnknownMethod     Reason = "unknown_method"
	ReasonSessionRequired   Reason = "session_required"
	ReasonUnknownSession    Reason = "unknown_session"
	ReasonUnknownEndpoint   Reason = "unknown_endpoint"
	ReasonForeignHost       Reason = "foreign_host"
	ReasonForeignOrigin     Reason = "foreign_origin"
	ReasonInternalError     Reason = "internal_error"
)

// Error is a refusal. Return it from a handler, wrapped or not, and the client
// gets the status and the code that belong to its Reason.
type Error struct {
	Reason Reason
	// Message is what the client sees.
	Message string
	// Scopes lists the scopes that a new token needs. It goes with ReasonMissingScope.
	Scopes []string
	// Cause is logged and never sent to the client.
	Cause error
}

// Error returns the message without the cause, since handlers pass it on to clients.
func (e *Error) Error() string {
	if e.Message == "" {
		return string(e.Reason)
	}
	return e.Message
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Cause }

// Is reports whether target is the class of e's Reason.
func (e *Error) Is(target error) bool {
	switch e.Reason {
	case ReasonMissingToken, ReasonInvalidToken:
		return target == ErrUnauthorized
	case ReasonWrongResource, ReasonMissingScope, ReasonToolBlocked, ReasonOAuthOnly,
		ReasonEndpointForbidden, ReasonResourceScope, ReasonForbidden:
		return target == ErrForbidden
	case ReasonUnavailable:
		return target == ErrUnavailable
	default:
		return false
	}
}

// unrecognizedToken rejects a token in a way that lets a Chain try the next strategy.
func unrecognizedToken(message string, cause error) *Error {
	if cause == nil {
		return invalidToken(message, ErrUnrecognized)
	}
	return invalidToken(message, fmt.Errorf("%w: %w", ErrUnrecognized, cause))
}

func invalidToken(message string, cause error) *Error {
	return &Error{Reason: ReasonInvalidToken, Message: message, Cause: cause}
}
