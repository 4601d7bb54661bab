package promises_test

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

type object = mcpclient.Object

// item describes a tool, prompt, resource or resource template. Exactly one of its first four fields is set.
type item struct {
	Tool, Prompt, Resource, Template string
	// ListedAs is the name of a resource or template in lists. By default it is the URI or the template's text.
	ListedAs string
	// Arguments are the arguments that a tool or prompt declares. Schema replaces them with a tool's whole input schema.
	Arguments []string
	Schema    string
	ReadOnly  bool
	// Untyped gives a tool of the official SDK a plain handler, as Schema also does. Other tools there are typed.
	Untyped bool

	// These three apply only to an item that is added through the guard.
	Scopes  scopes.Rule
	Target  scopes.Resolver
	AppKeys bool

	// Handler, if it is nil, counts the run and answers "ran".
	Handler handler
}

// request is what a handler or middleware sees of a message.
type request struct {
	// Name is the name of the tool or prompt, the URI of the resource, or the argument that is to be completed.
	Name string
	// Arguments of a completion are those that the client has already filled in.
	Arguments object
	// RawArguments, if middleware sets it, replaces the arguments of a tool call.
	RawArguments json.RawMessage
	// Value is the text that is to be completed.
	Value        string
	RequestState string

	// These are set only for a tool's handler.
	Header       http.Header
	Session      string
	SendProgress func()
}

// argument returns a string argument, or "" if there is none.
func (r request) argument(name string) string {
	text, _ := r.Arguments[name].(string)
	return text
}

// handler answers a request with a text.
type handler func(context.Context, request) (string, error)

// askForInput is the error with which a handler asks the client to repeat its call with this requestState.
type askForInput string

func (askForInput) Error() string { return "input is required" }

// middleware may change a call, read or completion on its way to the handler. It returns the handler's context.
type middleware func(context.Context, *request) context.Context

// rewriting returns middleware that changes only the request.
func rewriting(change func(*request)) middleware {
	return func(ctx context.Context, r *request) context.Context {
		change(r)
		return ctx
	}
}

// options are the settings of the SDK's server.
type options struct {
	PageSize int
	// PublicCache has the server mark its results as fit for shared caches.
	PublicCache bool
	// Recovery and Replay turn on mcp-go's panic recovery and event store. The official SDK's adapter has neither.
	Recovery, Replay bool
	// Middleware is installed before the server gets its guard.
	Middleware middleware
}

// sdkServer is one SDK's server.
type sdkServer interface {
	// guard gives the server its guard, and serves nothing.
	guard(context.Context, mcpguard.Config) (*mcpguard.Core, error)
	// add registers an item through the guard, and addDirectly through the SDK. Both pass a nil Handler on as nil.
	add(item)
	addDirectly(item)
	// deleteTool and deleteResource go through the SDK.
	deleteTool(name string)
	deleteResource(uri string)
	use(middleware)
	// announceToolChange and announceUpdate send the SDK's own notifications to all clients.
	announceToolChange()
	announceUpdate(uri string)
	// openSessions counts the sessions that the SDK holds.
	openSessions() int
	// unguardedHandler is the SDK's own HTTP handler, without sessions.
	unguardedHandler() http.Handler
}

// setup is one adapter with one protocol version.
type setup struct {
	officialSDK bool
	v2026       bool
}

const (
	version2025 = "2025-11-25"
	version2026 = "2026-07-28"
)

// onBothAdapters runs test for each adapter in each protocol version.
func onBothAdapters(t *testing.T, test func(*testing.T, setup)) {
	runSetups(t, test, version2025, version2026)
}

// onBothAdaptersIn runs test for each adapter in one protocol version.
// Only 2025-11-25 has sessions, and only 2026-07-28 has subscriptions/listen and requestState.
func onBothAdaptersIn(t *testing.T, version string, test func(*testing.T, setup)) {
	runSetups(t, test, version)
}

func runSetups(t *testing.T, test func(*testing.T, setup), versions ...string) {
	for _, adapter := range []string{"mcp-go", "go-sdk"} {
		for _, version := range versions {
			t.Run(adapter+"/"+version, func(t *testing.T) {
				test(t, setup{officialSDK: adapter == "go-sdk", v2026: version == version2026})
			})
		}
	}
}

// newServer returns a server without a guard. complete answers its completions.
func (s setup) newServer(o options, complete handler) sdkServer {
	if s.officialSDK {
		return newOfficialServer(o, complete)
	}
	return newMCPGoServer(o, complete)
}

// newGuard guards an empty server, for a test that does its own serving.
func (s setup) newGuard(ctx context.Context, config mcpguard.Config) (*mcpguard.Core, error) {
	return s.newServer(options{}, nil).guard(ctx, config)
}

// client returns a client without a token.
func (s setup) client(t *testing.T, url string) mcptest.Client {
	return mcptest.Client{T: t, Client: mcpclient.Client{URL: url, V2026: s.v2026}}
}

// fixture is a guarded server on loopback that counts how often its handlers run.
type fixture struct {
	*guardtest.Server
	setup
	Core *mcpguard.Core

	t    *testing.T
	srv  sdkServer
	log  *mcptest.Log
	runs atomic.Int32
}

// start serves the tool "read", which needs the scope "read", until the test ends.
func (s setup) start(t *testing.T, config mcpguard.Config) *fixture {
	return s.startWith(t, config, options{})
}

// startWith is start with settings for the SDK's server.
func (s setup) startWith(t *testing.T, config mcpguard.Config, o options) *fixture {
	f := &fixture{setup: s, t: t, log: new(mcptest.Log)}
	f.srv = s.newServer(o, f.complete)
	config.Logger = slog.New(slog.NewTextHandler(f.log, &slog.HandlerOptions{Level: config.LogLevel}))
	newGuard := func(ctx context.Context, srv sdkServer, config mcpguard.Config) (*mcpguard.Core, error) {
		return srv.guard(ctx, config)
	}
	f.Server, f.Core = guardtest.Serve(t, newGuard, f.srv, config)
	f.addTool("read", scopes.All("read"))
	return f
}

// add registers an item through the guard.
func (f *fixture) add(it item) { f.srv.add(f.withHandler(it)) }

// addDirectly registers an item through the SDK, without the guard's help.
func (f *fixture) addDirectly(it item) { f.srv.addDirectly(f.withHandler(it)) }

func (f *fixture) withHandler(it item) item {
	if it.Handler == nil {
		it.Handler = f.count
	}
	return it
}

func (f *fixture) addTool(name string, rule scopes.Rule) { f.add(item{Tool: name, Scopes: rule}) }

func (f *fixture) addTemplate(text string, rule scopes.Rule) {
	f.add(item{Template: text, Scopes: rule})
}

// handle adds a tool without a rule.
func (f *fixture) handle(name string, do handler) { f.add(item{Tool: name, Handler: do}) }

// count is the default handler.
func (f *fixture) count(context.Context, request) (string, error) {
	f.runs.Add(1)
	return "ran", nil
}

// complete answers every completion. It panics for the argument "panic", and checks the value of "check" as a scope.
func (f *fixture) complete(ctx context.Context, r request) (string, error) {
	switch r.Name {
	case "panic":
		panic("private detail")
	case "check":
		return "", scopes.Check(ctx, r.Value)
	}
	return f.count(ctx, r)
}

// ran fails unless handlers ran n times since the last call.
func (f *fixture) ran(n int32) {
	f.t.Helper()
	if got := f.runs.Swap(0); got != n {
		f.t.Fatalf("handlers ran %d times, want %d", got, n)
	}
}

// expectSessions fails unless the SDK holds n sessions.
func (f *fixture) expectSessions(n int) {
	f.t.Helper()
	// The official SDK releases a session in the background, and has no hook to wait on.
	deadline := time.Now().Add(30 * time.Second)
	for f.officialSDK && f.srv.openSessions() != n && time.Now().Before(deadline) {
		runtime.Gosched()
	}
	mcptest.Equal(f.t, f.srv.openSessions(), n)
}

// withToken returns a client that sends token, or no credential if token is empty.
func (f *fixture) withToken(token string) mcptest.Client {
	c := f.client(f.t, f.URL)
	c.Token = token
	return c
}

// as returns a client with a new token for caller.
func (f *fixture) as(caller guardtest.Caller) mcptest.Client {
	return f.withToken(f.Issuer.Token(caller))
}

// user returns a client for a caller of the tenant acme.
func (f *fixture) user(subject string, scopes ...string) mcptest.Client {
	return f.as(guardtest.Caller{Subject: subject, Tenant: "acme", Scopes: scopes})
}

// at returns a client for a path on the server, with no token.
func (f *fixture) at(path string) mcptest.Client {
	return f.client(f.t, f.base()+path).With("Accept", "application/json")
}

// base returns the server's URL without a path.
func (f *fixture) base() string { return strings.Join(strings.SplitN(f.URL, "/", 4)[:3], "/") }

// applyToStrings runs m on a message whose arguments are strings, and writes the changes back.
func (m middleware) applyToStrings(ctx context.Context, name *string, arguments map[string]string) context.Context {
	r := request{Name: *name, Arguments: object{}}
	for key, value := range arguments {
		r.Arguments[key] = value
	}
	ctx = m(ctx, &r)
	*name = r.Name
	for key := range arguments {
		arguments[key] = r.argument(key)
	}
	return ctx
}
