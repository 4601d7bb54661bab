// Package call is the record that the gate and the handler wrappers share about one request.
package call

import (
	"context"
	"net/http"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// Call is a request's context, joined with the values that a guard gives every request.
type Call struct {
	context.Context
	// Shared holds the guard's values: its store, its scope settings and the like.
	Shared context.Context

	// Request is the HTTP request, with its credential, or nil for a call that did not pass the gate.
	Request *http.Request
	// Caller sent Request, and Session is mcp-go's side of the caller's session. Either may be nil.
	Caller  *auth.Context
	Session server.ClientSession
	// Body is what the gate gave mcp-go.
	Body []byte
	// Message is the request, as far as it has been read.
	Message rpc.Message
	// Admission is the early decision on Message, or nil.
	Admission atomic.Pointer[Admission]
	// Ledger is set for a call that may become a task.
	Ledger *rule.Ledger

	// Personal is set when the answer depends on the caller, so that no shared cache may keep it.
	Personal atomic.Bool
	Raised   rpc.RaisedErrors
	// Audited is the last refusal that the policy made and reported during the call.
	Audited atomic.Pointer[auth.Error]
	// Refusal is what a handler refused the request with.
	Refusal atomic.Pointer[auth.Error]

	// dispatch identifies Message inside mcp-go, which makes one of these for each message that it handles.
	dispatch atomic.Pointer[server.RequestProtocolInfo]
}

// Admission says that one caller passed some rules with one message. It spares
// the last check a second decision, and only if nothing of that has changed.
type Admission struct {
	Caller  *auth.Context
	Message rpc.Message
	Rules   []*rule.Rule
	// Schema is what the arguments of a tool were checked against.
	Schema *rpc.Schema
	// Needed is what the rules asked for, for a later challenge to repeat.
	Needed []rule.Need
	// Spent is set once a handler has run on this admission.
	Spent atomic.Bool
}

// Forwarded reports whether body is the very slice that the gate gave mcp-go.
func (c *Call) Forwarded(body []byte) bool {
	return c != nil && len(body) > 0 && len(c.Body) == len(body) && &c.Body[0] == &body[0]
}

// Claim takes the message that mcp-go is handling in ctx for the call's own, unless the call has one.
func (c *Call) Claim(ctx context.Context) {
	c.dispatch.CompareAndSwap(nil, server.RequestProtocolInfoFromContext(ctx))
}

// Owns reports whether ctx belongs to the call's own message, and not to one that a handler or hook sent.
func (c *Call) Owns(ctx context.Context) bool {
	if c == nil {
		return false
	}
	own := c.dispatch.Load()
	return own != nil && own == server.RequestProtocolInfoFromContext(ctx)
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
	}
	if value := c.Shared.Value(k); value != nil {
		return value
	}
	return c.Context.Value(k)
}
