// Package answer is the table from a refusal's reason to its HTTP status and JSON-RPC error.
package rpc

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/observe"
)

const (
	codeUnauthorized = -32001
	codeForbidden    = 403
	codeRateLimited  = 429
)

type row struct{ status, code int }

var table = map[auth.Reason]row{
	auth.ReasonMissingToken:     {http.StatusUnauthorized, codeUnauthorized},
	auth.ReasonInvalidToken:     {http.StatusUnauthorized, codeUnauthorized},
	auth.ReasonWrongResource:    {http.StatusForbidden, codeForbidden},
	auth.ReasonInvalidTenant:    {http.StatusOK, mcp.INVALID_REQUEST},
	auth.ReasonInvalidArguments: {http.StatusOK, mcp.INVALID_PARAMS},
	auth.ReasonTooLarge:         {http.StatusRequestEntityTooLarge, mcp.INVALID_REQUEST},
	auth.ReasonRateLimited:      {http.StatusTooManyRequests, codeRateLimited},
	auth.ReasonUnavailable:      {http.StatusServiceUnavailable, mcp.INTERNAL_ERROR},
	auth.ReasonParseError:       {http.StatusBadRequest, mcp.PARSE_ERROR},
	auth.ReasonInvalidRequest:   {http.StatusBadRequest, mcp.INVALID_REQUEST},
	auth.ReasonUnknownMethod:    {http.StatusOK, mcp.METHOD_NOT_FOUND},
	auth.ReasonSessionRequired:  {http.StatusBadRequest, mcp.INVALID_REQUEST},
	auth.ReasonUnknownSession:   {http.StatusNotFound, mcp.INVALID_REQUEST},
	auth.ReasonUnknownEndpoint:  {http.StatusNotFound, mcp.INVALID_REQUEST},
	auth.ReasonForeignHost:      {http.StatusForbidden, codeForbidden},
	auth.ReasonForeignOrigin:    {http.StatusForbidden, codeForbidden},
	auth.ReasonInternalError:    {http.StatusOK, mcp.INTERNAL_ERROR},
}

func rowOf(refusal *auth.Error) row {
	if found, ok := table[refusal.Reason]; ok {
		return found
	}
	// The rest are denials that a new token would not mend.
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

// NeedsStepUp reports whether a token with more scopes would mend the refusal.
func NeedsStepUp(refusal *auth.Error) bool {
	return refusal.Reason == auth.ReasonMissingScope && len(refusal.Scopes) > 0
}

// Status returns the HTTP status of a refusal. modern is true from protocol
// version 2026-07-28 on, which gives JSON-RPC's own errors a status.
func Status(refusal *auth.Error, modern bool) int {
	found := rowOf(refusal)
	switch {
	case !modern || found.status != http.StatusOK:
		return found.status
	case found.code == mcp.METHOD_NOT_FOUND:
		return http.StatusNotFound
	case found.code == mcp.INVALID_REQUEST || found.code == mcp.INVALID_PARAMS:
		return http.StatusBadRequest
	}
	return found.status
}

type data struct {
	Reason auth.Reason `json:"reason"`
	Scopes []string    `json:"requiredScopes,omitempty"`
}

// ErrorOf returns the JSON-RPC error of a refusal.
func ErrorOf(refusal *auth.Error) mcp.JSONRPCErrorDetails {
	return mcp.JSONRPCErrorDetails{
		Code:    rowOf(refusal).code,
		Message: refusal.Error(),
		Data:    data{refusal.Reason, refusal.Scopes},
	}
}

// ForHandler returns the error that makes mcp-go answer with the refusal's code.
func ForHandler(refusal *auth.Error) error { return server.NewHandlerError(provider{refusal}) }

type provider struct{ refusal *auth.Error }

func (p provider) Error() string { return p.refusal.Error() }
func (p provider) Unwrap() error { return p.refusal }
func (p provider) JSONRPCError() mcp.JSONRPCError {
	return mcp.JSONRPCError{JSONRPC: mcp.JSONRPC_VERSION, Error: ErrorOf(p.refusal)}
}

// Outcome names a refusal, which may be nil, from a fixed list: users' own reasons could be endless.
func Outcome(refusal *auth.Error) string {
	if refusal == nil {
		return observe.OK
	}
	if _, listed := table[refusal.Reason]; listed || errors.Is(&auth.Error{Reason: refusal.Reason}, auth.ErrForbidden) {
		return string(refusal.Reason)
	}
	return "other"
}
