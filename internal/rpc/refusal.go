package rpc

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/observe"
)

const (
	codeParseError     = -32700
	codeInvalidRequest = -32600
	codeMethodNotFound = -32601
	codeInvalidParams  = -32602
	codeInternalError  = -32603
	codeUnauthorized   = -32001
	codeForbidden      = 403
	codeRateLimited    = 429
)

type row struct{ status, code int }

// table gives each reason its HTTP status and JSON-RPC code.
var table = map[auth.Reason]row{
	auth.ReasonMissingToken:     {http.StatusUnauthorized, codeUnauthorized},
	auth.ReasonInvalidToken:     {http.StatusUnauthorized, codeUnauthorized},
	auth.ReasonWrongResource:    {http.StatusForbidden, codeForbidden},
	auth.ReasonInvalidTenant:    {http.StatusOK, codeInvalidRequest},
	auth.ReasonInvalidArguments: {http.StatusOK, codeInvalidParams},
	auth.ReasonTooLarge:         {http.StatusRequestEntityTooLarge, codeInvalidRequest},
	auth.ReasonRateLimited:      {http.StatusTooManyRequests, codeRateLimited},
	auth.ReasonUnavailable:      {http.StatusServiceUnavailable, codeInternalError},
	auth.ReasonParseError:       {http.StatusBadRequest, codeParseError},
	auth.ReasonInvalidRequest:   {http.StatusBadRequest, codeInvalidRequest},
	auth.ReasonUnknownMethod:    {http.StatusOK, codeMethodNotFound},
	auth.ReasonSessionRequired:  {http.StatusBadRequest, codeInvalidRequest},
	auth.ReasonUnknownSession:   {http.StatusNotFound, codeInvalidRequest},
	auth.ReasonUnknownEndpoint:  {http.StatusNotFound, codeInvalidRequest},
	auth.ReasonForeignHost:      {http.StatusForbidden, codeForbidden},
	auth.ReasonForeignOrigin:    {http.StatusForbidden, codeForbidden},
	auth.ReasonInternalError:    {http.StatusOK, codeInternalError},
}

func rowOf(refusal *auth.Error) row {
	if found, ok := table[refusal.Reason]; ok {
		return found
	}
	// Any other reason is a denial that a new token would not fix.
	return row{http.StatusOK, codeForbidden}
}

// Refusef returns a refusal with a formatted message.
func Refusef(reason auth.Reason, format string, args ...any) *auth.Error {
	return &auth.Error{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

// RefusalOf returns the refusal in err, or makes one for a wrapped class such as
// auth.ErrForbidden. It returns nil for any other error.
func RefusalOf(err error) *auth.Error {
	if refusal, ok := errors.AsType[*auth.Error](err); ok {
		return refusal
	}
	switch {
	case errors.Is(err, auth.ErrUnavailable):
		return &auth.Error{Reason: auth.ReasonUnavailable, Message: "the service is unavailable; try again", Cause: err}
	case errors.Is(err, auth.ErrUnauthorized):
		return &auth.Error{Reason: auth.ReasonInvalidToken, Message: "the credential was refused", Cause: err}
	case errors.Is(err, auth.ErrForbidden):
		return &auth.Error{Reason: auth.ReasonForbidden, Message: "forbidden", Cause: err}
	}
	return nil
}

// NeedsStepUp reports whether a token with more scopes would be accepted.
func NeedsStepUp(refusal *auth.Error) bool {
	return refusal.Reason == auth.ReasonMissingScope && len(refusal.Scopes) > 0
}

// Status returns the HTTP status of a refusal. From protocol version
// 2026-07-28 on, JSON-RPC's own errors have a status other than 200.
func Status(refusal *auth.Error, since2026 bool) int {
	found := rowOf(refusal)
	switch {
	case !since2026 || found.status != http.StatusOK:
		return found.status
	case found.code == codeMethodNotFound:
		return http.StatusNotFound
	case found.code == codeInvalidRequest || found.code == codeInvalidParams:
		return http.StatusBadRequest
	}
	return found.status
}

// IsInvalidRequest reports whether a response has the error for which protocol version 2026-07-28 uses status 400 and some SDKs do not.
func IsInvalidRequest(response []byte) bool {
	code, _ := ValueAt(response, "error", "code")
	return string(code) == strconv.Itoa(codeInvalidRequest)
}

// RouteStatus is Status for a plain HTTP route, where only the status can signal a refusal.
func RouteStatus(refusal *auth.Error) int {
	status := Status(refusal, true)
	switch {
	case status != http.StatusOK:
		return status
	case rowOf(refusal).code == codeInternalError:
		return http.StatusInternalServerError
	}
	return http.StatusForbidden
}

// Error is the JSON-RPC error of a refusal.
type Error struct {
	Code    int       `json:"code"`
	Message string    `json:"message"`
	Data    ErrorData `json:"data"`
}

// ErrorData is the part of an Error that clients match on.
type ErrorData struct {
	Reason auth.Reason `json:"reason"`
	Scopes []string    `json:"requiredScopes,omitempty"`
}

// ErrorOf returns the JSON-RPC error of a refusal.
func ErrorOf(refusal *auth.Error) Error {
	return Error{Code: rowOf(refusal).code, Message: refusal.Error(), Data: ErrorData{refusal.Reason, refusal.Scopes}}
}

// InternalError is the refusal that stands in for a panic, whose value the client must not see.
func InternalError() *auth.Error { return Refusef(auth.ReasonInternalError, "internal error") }

// UnknownMethod is the refusal of a request that the gate or the SDK does not know.
func UnknownMethod(method string) *auth.Error {
	return Refusef(auth.ReasonUnknownMethod, "method %.100q not found", method)
}

// UnreadableList is the refusal of a list that cannot be filtered, since some of its pages cannot be read.
func UnreadableList() *auth.Error {
	return Refusef(auth.ReasonUnavailable, "the list cannot be read to its end; try again")
}

// Outcome labels a refusal, which may be nil, for metrics. A reason of the
// program's own becomes "other", so that the number of labels is bounded.
func Outcome(refusal *auth.Error) string {
	if refusal == nil {
		return observe.OK
	}
	if _, listed := table[refusal.Reason]; listed || errors.Is(&auth.Error{Reason: refusal.Reason}, auth.ErrForbidden) {
		return string(refusal.Reason)
	}
	return "other"
}
