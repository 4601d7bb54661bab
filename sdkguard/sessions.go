package sdkguard

import (
	"cmp"
	"context"
	"mime"
	"net/http"
	"slices"
	"sync"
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

	mu sync.Mutex
	// users counts the requests being served, plus one until the gate's session ends. At zero, the SDK's session is closed.
	users  int
	closed bool
}

// sessionFor returns the SDK's session for r, and connects it if this process has not served it yet. The caller releases it.
func (a *adapter) sessionFor(r *transport.Request) (*session, *auth.Error) {
	version := cmp.Or(r.Header.Get(rpc.VersionHeader), versionWithoutHeader)
	if refusal := a.checkHeaders(r, version); refusal != nil {
		return nil, refusal
	}
	for {
		stored, known := a.sessions.Load(r.Session)
		if !known {
			stored, _ = a.sessions.LoadOrStore(r.Session, new(session))
		}
		s := stored.(*session)
		acquired, err := s.acquire(func() error { return a.connect(s, r, version) })
		switch {
		case acquired:
			return s, nil
		case err != nil:
			a.sessions.CompareAndDelete(r.Session, s)
			return nil, &auth.Error{Reason: auth.ReasonUnavailable, Message: "the session cannot be opened; try again", Cause: err}
		case r.Session.Context.Err() == nil:
			// The program has closed it, or the SDK has after a failed ping.
			return nil, rpc.Refusef(auth.ReasonUnknownSession, "the server has closed the session; start a new one with initialize")
		}
		// The gate ended or dropped the session after admitting this request, which gets a connection of its own.
		a.sessions.CompareAndDelete(r.Session, s)
	}
}

// acquire counts one more user, unless s is closed. The first user connects it.
func (s *session) acquire(connect func() error) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return false, nil
	}
	if s.sdk == nil {
		if err := connect(); err != nil {
			return false, err
		}
	}
	s.users++
	return true, nil
}

func (s *session) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.users--
	if s.users == 0 {
		s.closed = true
		// Close waits for handlers whose clients have hung up.
		go func() { _ = s.sdk.Close() }()
	}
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
	contentType := r.Header.Get("Content-Type")
	if r.HTTP.Method != http.MethodPost || contentType == "application/json" {
		return nil
	}
	if mediaType, _, _ := mime.ParseMediaType(contentType); mediaType != "application/json" {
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
			NegotiatedProtocolVersion: version,
		}
	}
	if options.State != nil && r.Message.Method != rpc.NotificationInitialized {
		options.State.InitializedParams = new(mcp.InitializedParams)
	}
	s.transport = a.server.newSessionTransport(r.Session.ID)
	if store := a.eventStore.Load(); store != nil {
		s.transport.EventStore = *store
	}
	// The context holds nothing of this request, so that no later message can inherit its caller.
	sdk, err := a.server.Connect(context.Background(), s, &options)
	if err != nil {
		return err
	}
	s.sdk = sdk
	s.users = 1
	go a.supervise(s, r.Session)
	return nil
}

// supervise waits for s to close. That happens when the gate's session has ended and its running calls have been answered.
func (a *adapter) supervise(s *session, gates *transport.Session) {
	closed := make(chan struct{})
	context.AfterFunc(gates.Context, func() {
		defer a.sessions.CompareAndDelete(gates, s)
		// Closing the connection cancels the running handlers.
		timer := clock.From(a.policy.Shared())
		stop := timer.At(timer.Now().Add(closeTimeout), func() { _ = s.connection.Close() })
		defer stop()
		s.release()
		<-closed
	})
	_ = s.sdk.Wait() // An error is about a client that has gone.
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	close(closed)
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

// EndSession does nothing, since each session ends with its context.
func (*adapter) EndSession(string) {}
