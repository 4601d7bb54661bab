package sdkguard

import (
	"cmp"
	"context"
	"mime"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/transport"
)

// versionWithoutHeader is the protocol version that the specification assumes if a request names none.
const versionWithoutHeader = "2025-03-26"

// closeTimeout bounds the calls of a session that has ended. One could otherwise wait for ever for the client's answer.
const closeTimeout = 10 * time.Minute

// session is the SDK's side of one of the gate's sessions. The SDK's own HTTP
// handler is not used for these, since it makes its own IDs and keeps them in one process.
type session struct {
	transport  *mcp.StreamableServerTransport
	connection mcp.Connection
	sdk        *mcp.ServerSession

	connected sync.Once
	err       error

	// users counts the requests being served, plus one until the session ends. At zero, the SDK's session is closed.
	users atomic.Int64
}

// sessionFor returns the SDK's session for r, and connects it if this process has not served it yet.
func (a *adapter) sessionFor(r *transport.Request) (*session, *auth.Error) {
	version := cmp.Or(r.Header.Get(rpc.VersionHeader), versionWithoutHeader)
	if refusal := a.checkHeaders(r, version); refusal != nil {
		return nil, refusal
	}
	stored, known := a.sessions.Load(r.Session)
	if !known {
		stored, _ = a.sessions.LoadOrStore(r.Session, new(session))
	}
	s := stored.(*session)
	s.connected.Do(func() { s.err = a.connect(s, r, version) })
	if s.err != nil {
		a.sessions.CompareAndDelete(r.Session, s)
		return nil, &auth.Error{Reason: auth.ReasonUnavailable, Message: "the session cannot be opened; try again", Cause: s.err}
	}
	return s, nil
}

// checkHeaders makes the checks of the SDK's own HTTP handler.
func (a *adapter) checkHeaders(r *transport.Request, version string) *auth.Error {
	supported := a.server.options.SupportedProtocolVersions
	if len(supported) == 0 {
		supported = allVersions
	}
	if r.Header.Get(rpc.VersionHeader) != "" && !slices.Contains(supported, version) {
		return rpc.Refusef(auth.ReasonInvalidRequest, "the protocol version %.40q is not supported; use one of %q", version, supported)
	}
	if r.HTTP.Method != http.MethodPost {
		return nil
	}
	if mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); mediaType != "application/json" {
		return rpc.Refusef(auth.ReasonInvalidRequest, "the Content-Type must be application/json")
	}
	return nil
}

var allVersions = mcp.SupportedProtocolVersions()

func (a *adapter) connect(s *session, r *transport.Request, version string) error {
	var options mcp.ServerSessionOptions
	if r.Message.Method != rpc.MethodInitialize {
		// Another process has made the handshake, so the client's capabilities are unknown here.
		options.State = &mcp.ServerSessionState{
			InitializeParams:          &mcp.InitializeParams{ProtocolVersion: version, Capabilities: new(mcp.ClientCapabilities)},
			InitializedParams:         new(mcp.InitializedParams),
			NegotiatedProtocolVersion: version,
		}
	}
	s.transport = a.server.newSessionTransport(r.Session.ID)
	// The context holds nothing of this request, so that no later message can inherit its caller.
	sdk, err := a.server.Connect(context.Background(), s, &options)
	if err != nil {
		return err
	}
	s.sdk = sdk
	s.users.Add(1)
	go a.supervise(s, r.Session)
	return nil
}

// supervise closes s when the gate's session has ended and its running calls have been answered.
// The SDK may also close s itself, as after a failed ping. The next request then connects it again.
func (a *adapter) supervise(s *session, gates *transport.Session) {
	defer a.sessions.CompareAndDelete(gates, s)
	closed := make(chan struct{})
	stop := context.AfterFunc(gates.Context, func() {
		// Closing the connection cancels the running handlers.
		timer := clock.From(a.policy.Shared())
		stopTimer := timer.At(timer.Now().Add(closeTimeout), func() { _ = s.connection.Close() })
		defer stopTimer()
		s.release()
		<-closed
	})
	defer stop()
	_ = s.sdk.Wait() // An error is about a client that has gone.
	close(closed)
	_ = s.sdk.Close()
}

func (s *session) release() {
	if s.users.Add(-1) == 0 {
		// Close waits for handlers whose clients have hung up.
		go func() { _ = s.sdk.Close() }()
	}
}

// Connect makes session an mcp.Transport that remembers its connection.
func (s *session) Connect(ctx context.Context) (_ mcp.Connection, err error) {
	s.connection, err = s.transport.Connect(ctx)
	return s.connection, err
}

// SupportsProtocolVersion makes session an mcp.ProtocolVersionSupporter.
func (s *session) SupportsProtocolVersion(version string) bool {
	return s.transport.SupportsProtocolVersion(version)
}

func (s *session) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.users.Add(1)
	defer s.release()
	s.transport.ServeHTTP(w, r)
	if s.sdk.InitializeParams() == nil {
		// The SDK names the session even if the handshake fails. Without the header, the gate ends it.
		w.Header().Del(rpc.SessionHeader)
	}
}

// EndSession does nothing, since each session ends with its context.
func (*adapter) EndSession(string) {}
