// Package call holds what the gate, the policy and an adapter know about one request.
package call

import (
	"context"
	"net/http"
	"sync/atomic"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// Call is a request's context, joined with the values that a guard gives every request.
type Call struct {
	context.Context
	// Shared holds the guard's values, such as its store. It also identifies the guard.
	Shared context.Context

	// Request is the HTTP request with its credential, or nil if the call did not pass the gate.
	Request *http.Request
	// Caller sent Request. It is nil for an anonymous request.
	Caller *auth.Context
	// SessionID is the caller's own session, or empty.
	SessionID string
	// Endpoint is where Request arrived. Its Path is empty if that is not an MCP endpoint.
	Endpoint Endpoint
	// Body is the body that the gate gave the adapter.
	Body []byte
	// Message is the request, as far as it has been read.
	Message rpc.Message
	// Admission is the early decision on Message, or nil.
	Admission atomic.Pointer[Admission]
	// Ledger is set for a call that may become a task.
	Ledger *rule.Ledger

	// Private is set when the result depends on the caller, so that no shared cache may keep it.
	Private atomic.Bool
	Raised  rpc.RaisedErrors
	// Audited is the latest refusal that the policy has made and reported during the call.
	Audited atomic.Pointer[auth.Error]
	// Refusal, once set, is sent in place of the SDK's response.
	Refusal atomic.Pointer[auth.Error]

	// Dispatch is the adapter's handle on Message inside its SDK. It tells that
	// message from those that handlers send with the same context.
	Dispatch atomic.Value
}

// Endpoint has the fields of transport.Endpoint, which documents them.
type Endpoint struct {
	Path      string
	Wildcards map[string]string
	TenantID  string
}

// EndpointKey is the context key under which a request's *Endpoint is found.
type EndpointKey struct{}

// Admission records that one caller passed some rules with one message. If none
// of these has changed by the last check, that check need not decide again.
type Admission struct {
	Caller  *auth.Context
	Message rpc.Message
	Rules   []*rule.Rule
	// Schema is what the arguments were checked against.
	Schema *rpc.Schema
	// WithDefaults is the arguments as the rules read them, if a schema may have added defaults.
	WithDefaults []byte
	// Needed is what the rules asked for.
	Needed []rule.Need
	// Spent is set once a handler has run on this admission.
	Spent atomic.Bool
}

// WithDeclaredScopes adds the scopes of the call's rules to a handler's request
// for more. A client that asked only for the missing ones would lose the others.
func (c *Call) WithDeclaredScopes(refusal *auth.Error) *auth.Error {
	if admission := c.Admission.Load(); admission != nil && rpc.NeedsStepUp(refusal) {
		return rule.WithScopes(admission.Needed, refusal)
	}
	return refusal
}

type key struct{}

// From returns the call that ctx belongs to, or nil.
func From(ctx context.Context) *Call {
	c, _ := ctx.Value(key{}).(*Call)
	return c
}

// AtGate returns the call of the HTTP request that ctx descends from, or nil if no gate has let one in.
func AtGate(ctx context.Context) *Call {
	c := From(ctx)
	for c != nil && c.Request == nil {
		c = From(c.Context)
	}
	return c
}

// RequestOf returns the HTTP request that who sent, or nil.
func RequestOf(ctx context.Context, who *auth.Context) *http.Request {
	for c := From(ctx); c != nil; c = From(c.Context) {
		if c.Request != nil && c.Caller == who {
			return c.Request
		}
	}
	return nil
}

// Value looks in the call, then in the guard's values, then in the request's context.
func (c *Call) Value(k any) any {
	switch k.(type) {
	case key:
		return c
	case rpc.RaisedKey:
		return &c.Raised
	case rule.LedgerKey:
		if c.Ledger != nil {
			return c.Ledger
		}
	case EndpointKey:
		if c.Endpoint.Path != "" {
			return &c.Endpoint
		}
	}
	if value := c.Shared.Value(k); value != nil {
		return value
	}
	return c.Context.Value(k)
}
