package mcpgo

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/transport"
)

// newHTTPServers makes two servers because only the sessionless one needs a context function, which costs a copy of each request.
func (a *Adapter) newHTTPServers() {
	build := func(ours ...server.StreamableHTTPOption) *server.StreamableHTTPServer {
		// The guard's options come last, so that none of the program's can undo them.
		return server.NewStreamableHTTPServer(a.server.MCPServer, slices.Concat(
			[]server.StreamableHTTPOption{server.WithStreamableHTTPLogger(a.policy.Logger())},
			a.options.HTTP,
			ours,
			[]server.StreamableHTTPOption{server.WithSessionIdleTTL(0), server.WithSessionOwner(nil)},
		)...)
	}
	a.withSession = build(server.WithSessionIdManager(&a.ids), server.WithHTTPContextFunc(nil))
	// Without a session nothing can be resumed, so events are not stored.
	a.sessionless = build(server.WithStateLess(true), server.WithEventStore(nil),
		server.WithHTTPContextFunc(func(ctx context.Context, _ *http.Request) context.Context {
			return isolate(ctx, a.server.MCPServer)
		}))
	a.sessionTables = SessionTablesOf(a.withSession)
}

// Screen refuses a request about a task that is not the caller's.
func (a *Adapter) Screen(ctx context.Context, message *transport.Message) *auth.Error {
	a.prepare()
	if !namesTask(message.Method) {
		return nil
	}
	if message.Method == rpc.MethodTaskResult && rpc.Since2026(a.policy.Call(ctx).Request.Header.Get(rpc.VersionHeader)) {
		return nil // mcp-go explains that this version has no tasks/result.
	}
	return a.checkTask(ctx, message.TaskID, true)
}

// Serve has mcp-go answer a request that the gate has admitted.
func (a *Adapter) Serve(ctx context.Context, w http.ResponseWriter, r *transport.Request) *auth.Error {
	out := &responseWriter{ResponseWriter: w, adapter: a, request: r, call: a.policy.Call(ctx)}
	target := a.sessionless
	if r.Session != nil {
		target = a.withSession
		out.session = a.stateOf(r.Session, out.call.Caller)
	}
	switch message := r.Message; {
	case out.call.Caller == nil:
	case r.HTTP.Method == http.MethodGet:
		a.prepare()
		out.session.stream.Store(out)
		defer out.session.stream.CompareAndSwap(out, nil)
	case message.Method == rpc.MethodInitialize && r.Session != nil:
		done := a.ids.handOver(r.Session.ID)
		defer done()
	case message.AsTask:
		planned := planTask(out.call)
		if refusal := a.tasks.reserve(planned, clock.Now(ctx)); refusal != nil {
			return refusal
		}
		defer a.tasks.release(planned)
		ctx = context.WithValue(ctx, plannedTaskKey{}, planned)
	case message.ID != nil && strings.HasPrefix(message.Method, "tasks/"):
		// An event store would let the owner's other tokens replay the answer.
		target = a.sessionless
		out.query = a.newTaskQuery(ctx, r)
		ctx = context.WithValue(ctx, taskQueryKey{}, out.query)
	}
	defer out.close()
	target.Handle(out, &server.HTTPRequest{Method: r.HTTP.Method, URL: r.HTTP.URL, Header: r.Header, Body: r.Body, Context: ctx})
	return nil
}

// sessionState is what the adapter knows of one of the gate's sessions.
type sessionState struct {
	id, owner string
	// stream is the latest of the session's open GET requests, or nil.
	stream atomic.Pointer[responseWriter]
}

func (a *Adapter) stateOf(session *transport.Session, owner *auth.Context) *sessionState {
	state, known := a.sessions.Load(session)
	if !known {
		state, known = a.sessions.LoadOrStore(session, &sessionState{id: session.ID, owner: identity.Owner(owner)})
	}
	if !known {
		context.AfterFunc(session.Context, func() { a.sessions.Delete(session) })
	}
	return state.(*sessionState)
}

// EndSession makes mcp-go free what it holds for a session.
func (a *Adapter) EndSession(id string) {
	a.withSession.Handle(discard{}, &server.HTTPRequest{
		Method:  http.MethodDelete,
		Header:  http.Header{rpc.SessionHeader: {id}},
		Context: a.policy.Shared(),
	})
}

type discard struct{ httpserver.Discard }

func (discard) Flush()          {}
func (discard) CanStream() bool { return false }

// sessionIDs makes mcp-go trust the session header, which the gate has checked,
// and gives it the ID that the gate has made for an initialize request.
//
// Generate is not told which request it serves, so handshakes take turns until that
// call. A SessionIdManagerResolver would be told, but it costs a copy of every request.
type sessionIDs struct {
	turn    sync.Mutex
	next    string
	endTurn func()
}

// handOver makes id the next one generated. Call the result when the request is over.
func (s *sessionIDs) handOver(id string) (done func()) {
	s.turn.Lock()
	s.next = id
	s.endTurn = sync.OnceFunc(s.turn.Unlock)
	return s.endTurn
}

func (s *sessionIDs) Generate() string {
	defer s.endTurn()
	return s.next
}

func (*sessionIDs) Validate(string) (bool, error)  { return false, nil }
func (*sessionIDs) Terminate(string) (bool, error) { return false, nil }
