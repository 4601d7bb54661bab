package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

const (
	// Of an unauthenticated request, the gate reads only enough to find the ID for its answer.
	maxUnauthenticatedBytes = 64 << 10
	unauthenticatedWait     = 2 * time.Second
	// A Content-Length reserves no more than this before the bytes arrive.
	maxReservedBytes = 256 << 10
)

// exchange is one request on its way through the gate.
type exchange struct {
	gate *Gate
	// request still has its credential.
	request *http.Request
	// ctx gains the caller once one is known.
	ctx    context.Context
	caller *auth.Context
	// rechecked is ctx with the caller that the latest check of an open stream found.
	rechecked atomic.Pointer[context.Context]
	// endpoint is the endpoint's path below the base URL, without a trailing slash.
	endpoint string
	// since2026 is set if the version header says 2026-07-28 or later. The SDKs
	// refuse a message whose own version differs from the header's.
	since2026 bool
	// session is the caller's own, or nil.
	session *session
	// resumedBinding is what the ID of the event that the request resumes from was sealed to, or empty.
	resumedBinding string
	// subscriber is set for a stream that carries resource updates.
	subscriber *subscriber

	// These are part of the exchange to save their allocations.
	call     call.Call
	admitted Request
	response responder
}

func (g *Gate) begin(w http.ResponseWriter, r *http.Request) *exchange {
	x := &exchange{gate: g, request: r, since2026: rpc.Since2026(first(r.Header[rpc.VersionHeader]))}
	x.call.Context = r.Context()
	x.call.Shared = g.config.Values
	x.call.Request = r
	x.ctx = &x.call
	if g.strategyNeedsValues {
		x.request = r.WithContext(x.ctx)
	}
	x.response.exchange = x
	x.response.w = w
	return x
}

// first is Header.Get for a name that is already in canonical form.
func first(values []string) string {
	if len(values) == 0 {
		return ""
	}
	return values[0]
}

// containPanic must be deferred. It turns a panic outside any handler, such as in a
// strategy, into a response that gives nothing away.
func (x *exchange) containPanic() {
	if value := recover(); value != nil {
		x.logPanic(value)
		x.response.refuse(rpc.InternalError())
	}
}

func (x *exchange) logPanic(value any) {
	x.gate.config.Logger.ErrorContext(x.ctx, "panic", "value", x.redact(fmt.Sprint(value)), "stack", string(debug.Stack()))
}

// refuse reports refusal and answers with it, unless it is nil.
func (x *exchange) refuse(refusal *auth.Error) {
	if refusal != nil {
		x.gate.config.Policy.Refused(x.ctx, &x.call.Message, refusal)
		x.response.refuse(refusal)
	}
}

// post serves a JSON-RPC message.
func (x *exchange) post() *auth.Error {
	config := &x.gate.config
	message := &x.call.Message
	if x.request.ContentLength > config.MaxBodyBytes {
		return bodyTooLarge(config.MaxBodyBytes)
	}
	if refusal := x.authenticate(); refusal != nil {
		x.readID()
		return refusal
	}
	body, refusal := readBody(x.request, config.MaxBodyBytes)
	if refusal != nil {
		return refusal
	}
	if refusal := message.Read(body); refusal != nil {
		return refusal
	}
	if refusal := x.findSessionOf(message); refusal != nil {
		return refusal
	}
	if refusal := config.Adapter.Screen(x.ctx, message); refusal != nil {
		return refusal
	}
	deliver, refusal := config.Policy.Admit(x.ctx, message)
	switch {
	case refusal != nil:
		x.response.refuse(refusal) // The policy has reported it.
	case !deliver:
		x.response.WriteHeader(http.StatusAccepted)
	default:
		return x.dispatch(body)
	}
	return nil
}

// readID reads the start of an unauthenticated request, so that its refusal can carry its ID.
func (x *exchange) readID() {
	// If the writer has no deadlines, the server's own apply.
	_ = http.NewResponseController(x.response.w).SetReadDeadline(time.Now().Add(unauthenticatedWait))
	if start, err := io.ReadAll(io.LimitReader(x.request.Body, maxUnauthenticatedBytes)); err == nil {
		_ = x.call.Message.Read(start)
	}
}

// serveSession serves the two requests that have no body: GET opens a session's stream, and DELETE ends the session.
func (x *exchange) serveSession() *auth.Error {
	if refusal := x.authenticate(); refusal != nil {
		return refusal
	}
	isGet := x.request.Method == http.MethodGet
	// An anonymous GET is not challenged, since that would make a client of public tools sign in.
	if x.since2026 || x.gate.config.Stateless || x.caller == nil && isGet {
		x.response.Header().Set("Allow", http.MethodPost)
		http.Error(&x.response, "this request needs a session; in protocol version 2026-07-28, use subscriptions/listen", http.StatusMethodNotAllowed)
		return nil
	}
	if refusal := x.findSession(true); refusal != nil {
		return refusal
	}
	if isGet {
		x.subscriber = x.session.subscriber
		return x.stream(nil)
	}
	if refusal := x.gate.sessions.end(x.ctx, x.session.ID); refusal != nil {
		return refusal
	}
	x.response.WriteHeader(http.StatusOK)
	return nil
}

// forward hands the request to the adapter.
func (x *exchange) forward(ctx context.Context, body []byte) *auth.Error {
	r := &x.admitted
	*r = Request{
		HTTP:      x.request,
		Header:    x.headerWithoutCredentials(),
		Body:      body,
		Message:   &x.call.Message,
		CanStream: canFlush(x.response.w),
		exchange:  x,
	}
	delete(r.Header, rpc.SessionHeader)
	if x.session != nil {
		r.Session = &x.session.Session
		r.Header[rpc.SessionHeader] = x.session.header
	}
	if refusal := x.openLastEventID(r.Header); refusal != nil {
		return refusal
	}
	x.call.Body = body
	refusal := x.gate.config.Adapter.Serve(ctx, &x.response, r)
	if refusal != nil && refusal.Reason == auth.ReasonUnknownSession && x.session != nil {
		return cmp.Or(x.gate.sessions.end(x.ctx, x.session.ID), refusal)
	}
	return refusal
}

func (x *exchange) headerWithoutCredentials() http.Header {
	header := http.Header{}
	for name, values := range x.request.Header {
		if !slices.Contains(x.gate.credentialHeaders, name) {
			header[name] = values
		}
	}
	return header
}

func canFlush(w http.ResponseWriter) bool {
	for {
		switch wrapper := w.(type) {
		case http.Flusher:
			return true
		case interface{ Unwrap() http.ResponseWriter }:
			w = wrapper.Unwrap()
		default:
			return false
		}
	}
}

func readBody(r *http.Request, limit int64) ([]byte, *auth.Error) {
	body := make([]byte, 0, min(max(r.ContentLength, 0), maxReservedBytes)+1)
	for {
		if len(body) == cap(body) {
			body = slices.Grow(body, int(min(int64(len(body))+512, limit-int64(len(body)))+1))
		}
		n, err := r.Body.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		switch {
		case int64(len(body)) > limit:
			return nil, bodyTooLarge(limit)
		case errors.Is(err, io.EOF):
			return body, nil
		case err != nil:
			return nil, &auth.Error{Reason: auth.ReasonInvalidRequest, Message: "the request body did not arrive whole and in time", Cause: err}
		}
	}
}

func bodyTooLarge(limit int64) *auth.Error {
	return rpc.Refusef(auth.ReasonTooLarge, "the request body is larger than %d bytes (MCP_HTTP_MAX_BODY_BYTES)", limit)
}
