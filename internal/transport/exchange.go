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
	"strings"
	"sync/atomic"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/observe"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/internal/updates"
)

const (
	sessionHeader = "Mcp-Session-Id"
	versionHeader = "Mcp-Protocol-Version"

	// Of a stranger's body we read, and wait for, only enough to find the request's ID.
	maxUnauthenticatedBytes = 64 << 10
	unauthenticatedWait     = 2 * time.Second
	// A claimed Content-Length reserves no more than this before the bytes arrive.
	maxReservedBytes = 256 << 10
)

// exchange is one request on its way through the gate.
type exchange struct {
	gate *Gate
	// request still has its credential; only the strategy sees it.
	request *http.Request
	// ctx gains the caller once one is known.
	ctx    context.Context
	caller *auth.Context
	// rechecked is ctx with the caller that the last check of an open stream found.
	rechecked atomic.Pointer[context.Context]
	// endpoint is the path that was asked for, below the base URL.
	endpoint string
	// modern is set from protocol version 2026-07-28 on. mcp-go refuses a
	// message whose own version disagrees with the header's.
	modern bool
	// session is the caller's own, or nil.
	session *session
	// subscriber is set for a stream that carries resource updates, and query for a request about tasks.
	subscriber *updates.Subscriber
	query      *taskQuery

	call     call.Call
	response responder
}

func (g *Gate) begin(w http.ResponseWriter, r *http.Request) *exchange {
	x := &exchange{gate: g, modern: mcp.IsModernProtocol(first(r.Header[versionHeader]))}
	x.call.Context, x.call.Shared, x.call.Request = r.Context(), g.Shared, r
	x.ctx = &x.call
	if x.request = r; g.StrategyNeedsShared {
		x.request = r.WithContext(x.ctx)
	}
	x.response.exchange, x.response.w = x, w
	return x
}

// first is Header.Get for a name that is in its canonical form already.
func first(values []string) string {
	if len(values) == 0 {
		return ""
	}
	return values[0]
}

// end must be deferred. It turns a panic outside any handler, such as in a
// strategy or a completion provider, into an answer that gives nothing away.
func (x *exchange) end() {
	if value := recover(); value != nil {
		x.logPanic(value)
		x.response.refuse(rpc.Refusef(auth.ReasonInternalError, "internal error"))
	}
	x.requeue(x.response.close())
}

func (x *exchange) logPanic(value any) {
	x.gate.Logger.ErrorContext(x.ctx, "panic", "value", x.redact(fmt.Sprint(value)), "stack", string(debug.Stack()))
}

// refuse answers with refusal, unless it is nil.
func (x *exchange) refuse(refusal *auth.Error) {
	if refusal != nil {
		x.gate.Policy.Refused(x.ctx, &x.call.Message, refusal)
		x.response.refuse(refusal)
	}
}

// authenticate finds the caller, who stays nil if the request may go on anonymously, and counts the request.
func (x *exchange) authenticate() *auth.Error {
	x.gate.Policy.Prepare()
	x.applyContextFunc()
	ctx, refusal := x.identify()
	if ctx != nil {
		x.ctx, x.caller = ctx, identity.Caller(ctx)
	}
	if refusal != nil && (refusal.Reason != auth.ReasonMissingToken || x.request.Header["Authorization"] != nil || !x.gate.Policy.AdmitsAnonymous()) {
		return refusal
	}
	return x.throttle()
}

// identify asks the strategy, and returns the call's context with the caller in it.
func (x *exchange) identify() (context.Context, *auth.Error) {
	if x.gate.Observer == nil {
		return x.identifyBy(x.request)
	}
	observed, done := x.gate.Observer(&x.call, observe.Authenticate)
	outcome := string(auth.ReasonInternalError) // It stays so if the strategy panics.
	defer func() { done(outcome) }()
	ctx, refusal := x.identifyBy(x.request.WithContext(observed))
	outcome = rpc.Outcome(refusal)
	return ctx, refusal
}

func (x *exchange) identifyBy(r *http.Request) (context.Context, *auth.Error) {
	who, err := x.gate.Strategy.Authenticate(r)
	if err == nil && who.ClientID == "" && who.Subject == "" {
		err = errors.New("the strategy returned a caller with neither ClientID nor Subject")
	}
	if err != nil {
		// No sign-in would make an unknown endpoint appear.
		return nil, cmp.Or(x.checkEndpoint(nil), x.refusalOfStrategy(err))
	}
	ctx := auth.NewContext(&x.call, who)
	return ctx, x.checkEndpoint(identity.Caller(ctx))
}

func (x *exchange) refusalOfStrategy(err error) *auth.Error {
	refusal := auth.Error{Reason: auth.ReasonInvalidToken, Message: "the credential was refused", Cause: err}
	if known := rpc.RefusalOf(err); known != nil {
		refusal = *known
	}
	// A strategy that is not ours may quote the token in its error.
	if refusal.Cause != nil {
		refusal.Cause = errors.New(x.redact(refusal.Cause.Error()))
	}
	return &refusal
}

func (x *exchange) redact(text string) string {
	// Hiding a very short token would only garble the text.
	if token, _ := auth.BearerToken(x.request); len(token) >= 8 {
		return strings.ReplaceAll(text, token, "[redacted]")
	}
	return text
}

func (x *exchange) post() *auth.Error {
	message, limit := &x.call.Message, x.gate.MaxBodyBytes
	if x.request.ContentLength > limit {
		return bodyTooLarge(limit)
	}
	if refusal := x.authenticate(); refusal != nil {
		_ = http.NewResponseController(x.response.w).SetReadDeadline(time.Now().Add(unauthenticatedWait)) // Or the server's own applies.
		if start, err := io.ReadAll(io.LimitReader(x.request.Body, maxUnauthenticatedBytes)); err == nil {
			_ = message.Read(start) // Only the ID matters here.
		}
		return refusal
	}
	body, refusal := readBody(x.request, limit)
	if refusal != nil {
		return refusal
	}
	if refusal := message.Read(body); refusal != nil {
		return refusal
	}
	if refusal := x.findSessionOf(message); refusal != nil {
		return refusal
	}
	if refusal := x.checkTaskOwner(); refusal != nil {
		return refusal
	}
	x.call.Caller = x.caller
	if message.AsTask {
		x.call.Ledger = rule.NewLedger(x.ctx)
	}
	deliver, refusal := true, x.gate.Policy.Admit(x.ctx, message)
	if refusal == nil && message.IsNotification() {
		deliver, refusal = x.gate.Policy.AdmitNotification(x.ctx, message)
	}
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

// onSession serves the two requests that have no body: a stream, and the end of a session.
func (x *exchange) onSession() *auth.Error {
	if refusal := x.authenticate(); refusal != nil {
		return refusal
	}
	if x.modern {
		x.forward(x.ctx, nil) // mcp-go explains that this version has neither.
		return nil
	}
	if x.gate.Stateless || x.caller == nil && x.request.Method == http.MethodGet {
		// A challenge would send a client that only uses public tools to sign in.
		x.response.Header().Set("Allow", http.MethodPost)
		x.response.WriteHeader(http.StatusMethodNotAllowed)
		return nil
	}
	if refusal := x.findSession(true); refusal != nil {
		return refusal
	}
	if x.request.Method == http.MethodGet {
		x.subscriber = x.session.subscriber
		x.session.stream.Store(x)
		defer x.session.stream.CompareAndSwap(x, nil)
		return x.stream(nil)
	}
	if refusal := x.gate.sessions.end(x.ctx, x.session.id); refusal != nil {
		return refusal
	}
	x.response.WriteHeader(http.StatusOK)
	return nil
}

// forward hands the request to mcp-go, without its credential and with no session but the caller's own.
func (x *exchange) forward(ctx context.Context, body []byte) {
	header, target := http.Header{}, x.gate.lone
	for name, values := range x.request.Header {
		if name != sessionHeader && !slices.Contains(x.gate.CredentialHeaders, name) {
			header[name] = values
		}
	}
	if x.session != nil {
		header[sessionHeader] = x.session.header
	}
	// An event store would let the owner's other tokens replay what a task query was told.
	if x.session != nil && x.query == nil {
		target = x.gate.withSession
	}
	x.call.Body = body
	target.Handle(&x.response, &server.HTTPRequest{
		Method: x.request.Method, URL: x.request.URL, Header: header, Body: body, Context: ctx,
	})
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
