package transport

import (
	"context"
	"crypto/rand"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
)

// newMCPServers returns mcp-go's HTTP server for requests with a session, and
// for those without or about tasks. Only the second needs a context function, which costs a copy of the request.
func newMCPServers(config Config, ids *sessionIDs) (withSession, lone *server.StreamableHTTPServer) {
	build := func(ours ...server.StreamableHTTPOption) *server.StreamableHTTPServer {
		// Ours come last, so that no option of the user's can undo them.
		return server.NewStreamableHTTPServer(config.Server.MCPServer, slices.Concat(
			[]server.StreamableHTTPOption{server.WithStreamableHTTPLogger(config.Logger)},
			config.ServerOptions, ours, []server.StreamableHTTPOption{server.WithSessionIdleTTL(0), server.WithSessionOwner(nil)})...)
	}
	withSession = build(server.WithSessionIdManager(ids), server.WithHTTPContextFunc(nil))
	// Without a session nothing can be resumed, so events are not stored.
	lone = build(server.WithStateLess(true), server.WithEventStore(nil),
		server.WithHTTPContextFunc(func(ctx context.Context, _ *http.Request) context.Context {
			return isolate(ctx, config.Server.MCPServer)
		}))
	return withSession, lone
}

// sessionIDs makes mcp-go take the session header on trust, since the gate has
// checked it, and hands it the ID that the gate made for an initialize.
//
// Generate is not told which request it serves, so handshakes take turns up to
// that call. A SessionIdManagerResolver is told, but copies every request.
type sessionIDs struct {
	turn    sync.Mutex
	next    string
	endTurn func()
}

// handOver makes id the next one generated. Call the result when the request is over.
func (s *sessionIDs) handOver(id string) (done func()) {
	s.turn.Lock()
	s.next, s.endTurn = id, sync.OnceFunc(s.turn.Unlock)
	return s.endTurn
}

func (s *sessionIDs) Generate() string {
	defer s.endTurn()
	return s.next
}

func (*sessionIDs) Validate(string) (bool, error)  { return false, nil }
func (*sessionIDs) Terminate(string) (bool, error) { return false, nil }

// releaseSession makes mcp-go free what it holds for a session.
func (g *Gate) releaseSession(id string) {
	g.withSession.Handle(discard{}, &server.HTTPRequest{Method: http.MethodDelete, Header: http.Header{sessionHeader: {id}}, Context: g.Shared})
}

type discard struct{}

func (discard) Header() http.Header         { return http.Header{} }
func (discard) WriteHeader(int)             {}
func (discard) Write(p []byte) (int, error) { return len(p), nil }
func (discard) Flush()                      {}
func (discard) CanStream() bool             { return false }

// requestSession is the part of mcp-go's session that concerns one request only.
type requestSession interface {
	server.SessionWithClientInfo
	server.SessionWithStreamableHTTPConfig
	server.SessionWithSubscriptionFilter
	server.SessionWithProtocolVersion
}

// loneSession stands in for the session of a request that has none. mcp-go
// gives all such requests the ID "", so they would share session tools and
// could cancel each other. This one has an ID of its own and stores nothing.
type loneSession struct {
	requestSession
	id    string
	query *taskQuery
}

func (s *loneSession) SessionID() string { return s.query.sessionID(s.id) }

// A level cannot be remembered from one request to the next, so it stays at mcp-go's default.
func (*loneSession) GetLogLevel() mcp.LoggingLevel { return mcp.LoggingLevelError }
func (*loneSession) SetLogLevel(mcp.LoggingLevel)  {}

// The prefix keeps the IDs of two processes apart, for handlers that store things under them.
var (
	lonePrefix   = "request-" + rand.Text()[:12] + "-"
	loneSessions atomic.Uint64
)

type wholeSession interface {
	requestSession
	server.SessionWithTools
	server.SessionWithResources
	server.SessionWithResourceTemplates
	server.SessionWithLogging
	server.SessionWithSampling
	server.SessionWithElicitation
	server.SessionWithRoots
}

// taskSession is the caller's own session, for a request about tasks.
type taskSession struct {
	wholeSession
	query *taskQuery
}

func (s *taskSession) SessionID() string { return s.query.sessionID(s.wholeSession.SessionID()) }

// isolate panics, and so refuses the request, should mcp-go's session lose a method.
func isolate(ctx context.Context, srv *server.MCPServer) context.Context {
	session, query := server.ClientSessionFromContext(ctx).(wholeSession), taskQueryOf(ctx)
	if session.SessionID() != "" {
		return srv.WithContext(ctx, &taskSession{session, query})
	}
	return srv.WithContext(ctx, &loneSession{session, lonePrefix + strconv.FormatUint(loneSessions.Add(1), 36), query})
}
