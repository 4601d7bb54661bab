package mcpgo

import (
	"context"
	"crypto/rand"
	"strconv"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
)

// requestSession is the part of mcp-go's session that concerns one request only.
type requestSession interface {
	server.SessionWithClientInfo
	server.SessionWithStreamableHTTPConfig
	server.SessionWithSubscriptionFilter
	server.SessionWithProtocolVersion
}

// ephemeralSession stands in for the session of a request that has none. mcp-go
// gives all such requests the ID "", so they would share session tools and
// could cancel each other. This one has an ID of its own and stores nothing.
type ephemeralSession struct {
	requestSession
	id    string
	query *taskQuery
}

func (s *ephemeralSession) SessionID() string { return s.query.sessionID(s.id) }

// A level cannot be remembered from one request to the next, so it stays at mcp-go's default.
func (*ephemeralSession) GetLogLevel() mcp.LoggingLevel { return mcp.LoggingLevelError }
func (*ephemeralSession) SetLogLevel(mcp.LoggingLevel)  {}

// The prefix keeps the IDs of two processes apart, for handlers that store things under them.
var (
	ephemeralPrefix   = "request-" + rand.Text()[:12] + "-"
	ephemeralSessions atomic.Uint64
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

// isolate gives a request one of the two sessions above. If mcp-go's session
// ever loses a method, isolate panics, which refuses the request.
func isolate(ctx context.Context, srv *server.MCPServer) context.Context {
	session := server.ClientSessionFromContext(ctx).(wholeSession)
	query := taskQueryOf(ctx)
	if session.SessionID() != "" {
		return srv.WithContext(ctx, &taskSession{session, query})
	}
	return srv.WithContext(ctx, &ephemeralSession{session, ephemeralPrefix + strconv.FormatUint(ephemeralSessions.Add(1), 36), query})
}
