package sdkguard

import (
	"net/http"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// adapter connects one SDK server to a policy and a gate.
type adapter struct {
	server    *server
	policy    *policy.Policy
	stateless bool
	// notifications holds the bindings of the handlers in the server's options, by method.
	notifications map[string]*policy.Binding
	// outermost identifies the guard's latest middleware layer. The server's lock guards it.
	outermost reflectx.FuncID

	// sessionless serves every request that has no session, in any protocol version.
	sessionless http.Handler
	// sessions maps each *transport.Session that this process serves to its *session.
	sessions   sync.Map
	eventStore atomic.Pointer[mcp.EventStore]
	// stdio is the session that ServeStdio is serving, or nil.
	stdio atomic.Pointer[mcp.ServerSession]
}

// attach puts every handler of srv behind p, on any transport.
func attach(srv *server, p *policy.Policy, stateless bool) *adapter {
	a := &adapter{server: srv, policy: p, stateless: stateless, notifications: map[string]*policy.Binding{}}
	p.Attach(a)
	bindAll(p, &srv.tools, toolKind)
	bindAll(p, &srv.prompts, promptKind)
	bindAll(p, &srv.resources, resourceKind)
	bindAll(p, &srv.templates, templateKind)
	bindNotification(a, rpc.NotificationInitialized, &srv.options.InitializedHandler)
	bindNotification(a, rpc.NotificationRootsChanged, &srv.options.RootsListChangedHandler) //nolint:staticcheck // Programs still set it.
	bindNotification(a, rpc.NotificationProgress, &srv.options.ProgressNotificationHandler)
	a.bindCompletions()
	a.bindSubscriptions()
	srv.AddSendingMiddleware(a.dropBroadcasts)
	a.keepOutermost()
	srv.beforeEachMessage(func() {
		growStack()
		a.keepOutermost()
	})
	a.sessionless = mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return srv.Server }, &mcp.StreamableHTTPOptions{
		Stateless: true,
		Logger:    p.Logger(),
		// The gate has checked the host and the size by the guard's own settings.
		DisableLocalhostProtection: true,
		MaxRequestBodyBytes:        -1,
	})
	return a
}

// keepOutermost makes the guard's middleware run first, so that all of the program's sees this request's caller.
func (a *adapter) keepOutermost() { a.server.keepOutermost(&a.outermost, a.middleware) }

// Refresh catches up with the middleware and methods that the program has added.
func (a *adapter) Refresh() {
	a.keepOutermost()
	for _, method := range a.server.customMethods() {
		a.policy.WarnOnce("custom "+method, "a custom method has no rule, so the guard refuses it over HTTP; offer it as a tool or a Route", "method", method)
	}
}

// growStack makes room for the checks while the stack is still shallow. The SDK starts a goroutine
// for each message, and growing its stack at the last check took a twentieth of a call's time.
//
//go:noinline
func growStack() {
	var frame [4 << 10]byte
	runtime.KeepAlive(&frame)
}
