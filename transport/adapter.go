package transport

import (
	"context"
	"net/http"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// Message is the part of a request that authorization depends on: its Method,
// and the Kind, Name and raw Arguments of what it calls.
type Message = rpc.Message

// Policy decides what callers may do. The caller is in each context; see auth.FromContext.
type Policy interface {
	// Admit decides on a message, and reports its own decision to the audit log.
	// A notification that is neither delivered nor refused is only acknowledged.
	Admit(ctx context.Context, message *Message) (deliver bool, refusal *auth.Error)
	// Refused is told of each refusal that did not come from Admit.
	Refused(ctx context.Context, message *Message, refusal *auth.Error)
	// AdmitsAnonymous reports whether the endpoint offers anything to a caller without a credential.
	AdmitsAnonymous() bool
	// DeclaredScopes returns the scopes that the rules name.
	DeclaredScopes() []string
}

// Adapter connects the gate to a server that is written with one MCP SDK.
type Adapter interface {
	// Screen runs before the Policy. It refuses a message that the SDK cannot serve safely.
	Screen(ctx context.Context, message *Message) *auth.Error
	// Serve has the SDK answer an admitted request. Its handlers must get the values
	// of ctx, which hold the caller. To refuse the request instead, it returns the reason.
	// With auth.ReasonUnknownSession, the gate also ends the request's session.
	Serve(ctx context.Context, w http.ResponseWriter, r *Request) *auth.Error
	// EndSession frees what the SDK holds for a session in this process.
	EndSession(id string)
}

// Request is a request that the gate has admitted.
type Request struct {
	// HTTP is the original request. It still has its credential and its body has
	// been read, so the SDK must get Header and Body in their place.
	HTTP *http.Request
	// Header has no credential, and names no session but Session.
	Header http.Header
	// Body and Message are empty for a GET, which opens a session's stream.
	Body    []byte
	Message *Message
	// Session is the caller's own, or nil. For initialize it is new, and it is kept
	// only if the response has its ID. Otherwise another process may have opened it.
	Session *Session
	// CanStream is false if the connection cannot flush, so that events would not arrive in time.
	CanStream bool

	exchange *exchange
}

// Session is an MCP session, as protocol versions before 2026-07-28 have them.
type Session struct {
	ID string
	// Context ends when the session does, or when this process drops it to save memory.
	Context context.Context
}

// Refuse makes the gate send refusal in place of the SDK's response, with its
// HTTP status and challenge unless the response has begun.
func (r *Request) Refuse(refusal *auth.Error) { r.exchange.call.Refusal.Store(refusal) }

// Latest returns the request's context with its caller's present rights. The
// gate authenticates a stream again from time to time, and the rights may change.
func (r *Request) Latest() context.Context {
	if ctx := r.exchange.rechecked.Load(); ctx != nil {
		return *ctx
	}
	return r.exchange.ctx
}
