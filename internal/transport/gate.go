// Package transport serves an mcp-go server over HTTP behind the gate.
//
// A request goes one way: Host and Origin, credential, size, session owner,
// policy, and only then mcp-go.
package transport

import (
	"context"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/mark3labs/mcp-go/server"
	"github.com/rs/cors"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/observe"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/updates"
	"github.com/mcpguard-go/mcpguard/state"
)

// Policy is the guard, as the gate sees it.
type Policy interface {
	// Prepare is called before each request, since the program may have changed the server.
	Prepare()
	// Admit decides whether the context's caller may send message.
	Admit(ctx context.Context, message *rpc.Message) *auth.Error
	// AdmitNotification decides whether the notification's handler may run. One that is neither delivered nor refused is just acknowledged.
	AdmitNotification(ctx context.Context, message *rpc.Message) (deliver bool, _ *auth.Error)
	// Enter gives the guard's values, and any local caller, to a context that may not have passed the gate.
	Enter(ctx context.Context) context.Context
	// Refused is told of each refusal that Admit did not make.
	Refused(ctx context.Context, message *rpc.Message, refusal *auth.Error)
	// AdmitsAnonymous reports whether anything is open to callers with no credential.
	AdmitsAnonymous() bool
	// DeclaredScopes returns the scopes that rules name.
	DeclaredScopes() []string
}

// Config is what a Gate needs. All of it has been checked.
type Config struct {
	// CredentialHeaders, in canonical form, are kept from mcp-go.
	CredentialHeaders []string

	Server   *mcpgo.Server
	Strategy auth.Strategy
	Policy   Policy
	Store    state.Store
	Site     *httpserver.Site
	Logger   *slog.Logger
	Observer observe.Func
	Updates  *updates.Hub
	// Shared holds the values that every request's context gets.
	Shared context.Context
	// StrategyNeedsShared gives them to the strategy too, at the cost of a copy of each request.
	StrategyNeedsShared bool

	// Unprotected is set when no credential is asked for, and so no metadata is served.
	Unprotected bool
	// LoopbackOnly refuses requests that arrive at any other address.
	LoopbackOnly bool
	// QuietStepUp answers a missing scope with HTTP 200.
	QuietStepUp      bool
	AdvertisedScopes []string
	// ScopePrefix goes before a declared scope when clients are told to ask for it.
	ScopePrefix string
	// Forwarding is nil when it is off.
	Forwarding *Forwarding
	// AuthServer and Routes, which gets the paths that are left, may be nil.
	AuthServer, Routes http.Handler
	EndpointTenant     func(ctx context.Context, wildcards map[string]string) (string, error)
	// Resource replaces the endpoint's URL in the resource metadata.
	Resource string

	// ContextFunc may be nil.
	ContextFunc func(context.Context, *http.Request) context.Context
	// Stateless gives no client a session.
	Stateless                  bool
	DefaultTaskTTL, MaxTaskTTL time.Duration

	MaxBodyBytes      int64
	SessionIdle       time.Duration
	SessionsPerCaller int
	// CallerRate and TenantRate are requests a minute, or zero for no limit.
	CallerRate, TenantRate int
	ServerOptions          []server.StreamableHTTPOption
}

// Gate is the http.Handler of a guarded server.
type Gate struct {
	Config
	// SessionTables holds what the sessions have of their own.
	SessionTables mcpgo.SessionTables

	withSession, lone *server.StreamableHTTPServer
	ids               sessionIDs

	cors     *cors.Cors
	sessions *sessions
	streams  *streams
	probe    readinessProbe
	tasks    *taskOwners

	perCaller, perTenant *httpserver.Limiter
	warnOfBroadcast      func()
}

// New returns a gate, which starts no goroutine. The server needs AddHooks and AddTaskHooks.
func New(config Config) *Gate {
	g := &Gate{Config: config, streams: newStreams(), tasks: newTaskOwners()}
	g.perCaller, g.perTenant = httpserver.NewLimiter(config.CallerRate), httpserver.NewLimiter(config.TenantRate)
	g.warnOfBroadcast = sync.OnceFunc(func() {
		config.Logger.Warn("a resource update sent through mcp-go was dropped, since it names no tenant; call Guard.ResourceUpdated")
	})
	g.withSession, g.lone = newMCPServers(config, &g.ids)
	g.SessionTables = mcpgo.SessionTablesOf(g.withSession)
	g.sessions = newSessions(config, g.releaseSession)
	g.cors = cors.New(cors.Options{
		AllowOriginVaryRequestFunc: func(r *http.Request, origin string) (bool, []string) {
			return config.Site.AllowsOrigin(r, origin), nil
		},
		AllowedMethods: []string{http.MethodGet, http.MethodPost, http.MethodDelete},
		// Tools name their own Mcp-Param-* headers, so no list would be complete.
		AllowedHeaders: []string{"*"},
		ExposedHeaders: []string{"WWW-Authenticate", sessionHeader, "Mcp-Protocol-Version", "Retry-After"},
		MaxAge:         600,
	})
	return g
}

// signInPaths are the authorization server's, beside its metadata.
var signInPaths = map[string]bool{
	"/oauth/register": true, "/oauth/authorize": true, "/oauth/consent": true, "/oauth/token": true, "/oauth/revoke": true,
	"/oauth/connections": true, "/auth/callback": true, openIDPath: true,
}

// ServeHTTP routes a request.
func (g *Gate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r = g.Site.FromClient(r)
	path := g.Site.Relative(r.URL.Path)
	signIn := g.AuthServer != nil && (signInPaths[path] || strings.HasPrefix(path, serverMetadataPath))
	// The fixed routes come first, or an endpoint's wildcard could take their place.
	if !signIn && path != "/healthz" && path != "/readyz" && g.Site.IsEndpoint(path) {
		g.serveEndpoint(w, r, strings.TrimSuffix(path, "/"))
		return
	}
	r = r.WithContext(&call.Call{Context: r.Context(), Shared: g.Shared})
	switch {
	case path == "/healthz":
		// Before the Host check, since probes send whatever name they have.
		httpserver.ServeDocument(w, r, http.StatusOK, status{Status: "ok"})
	case path == "/readyz":
		g.serveReadiness(w, r)
	case !g.Site.AllowsHost(r):
		g.begin(w, r).refuse(foreignHost(r))
	case signIn && path == openIDPath && g.routesServe(w, r):
	case signIn:
		g.AuthServer.ServeHTTP(w, r)
	case strings.HasPrefix(path, metadataPath) && !g.Unprotected:
		g.serveMetadata(w, r, strings.TrimPrefix(path, metadataPath))
	case g.Forwarding != nil && g.isServerMetadata(path):
		if err := g.Forwarding.serve(w, r, g.Site); err != nil {
			g.Logger.ErrorContext(r.Context(), "the provider's metadata cannot be forwarded", "cause", err)
		}
	case g.Routes != nil:
		g.Routes.ServeHTTP(w, r)
	default:
		http.NotFound(w, r)
	}
}

func (g *Gate) serveEndpoint(w http.ResponseWriter, r *http.Request, endpoint string) {
	origins := r.Header["Origin"]
	if len(origins) > 0 {
		// Outside authentication, so that a page can read the challenge.
		g.cors.HandlerFunc(w, r)
		if r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != "" {
			return
		}
	}
	x := g.begin(w, r)
	x.endpoint = endpoint
	defer x.end()
	switch {
	case !g.Site.AllowsHost(r):
		x.refuse(foreignHost(r))
	case g.LoopbackOnly && httpserver.LocalHost(r) != "" && !httpclient.IsLoopback(httpserver.LocalHost(r)):
		x.refuse(rpc.Refusef(auth.ReasonForeignHost, "without authentication this server answers on loopback only; set MCP_AUTH_MODE"))
	case len(origins) > 1 || len(origins) == 1 && !g.Site.AllowsOrigin(r, origins[0]):
		x.refuse(rpc.Refusef(auth.ReasonForeignOrigin, "the origin %.200q is not allowed; the operator can add it to MCP_ALLOWED_ORIGINS", origins[0]))
	case r.Method == http.MethodPost:
		x.refuse(x.post())
	case r.Method == http.MethodDelete, r.Method == http.MethodGet && wantsStream(r):
		x.refuse(x.onSession())
	case r.Method == http.MethodGet, r.Method == http.MethodHead:
		x.refuse(x.serveStatus())
	default:
		w.Header().Set("Allow", "GET, POST, DELETE, OPTIONS")
		if r.Method == http.MethodOptions {
			w.WriteHeader(http.StatusNoContent)
		} else {
			w.WriteHeader(http.StatusMethodNotAllowed)
		}
	}
}

func foreignHost(r *http.Request) *auth.Error {
	return rpc.Refusef(auth.ReasonForeignHost, "the host %.200q is not this server's; the operator can set MCP_PUBLIC_URL or MCP_ALLOWED_HOSTS", r.Host)
}

func wantsStream(r *http.Request) bool {
	return strings.Contains(strings.ToLower(strings.Join(r.Header["Accept"], ",")), "text/event-stream")
}

// EndStreams ends every open stream and refuses new ones, so that a server can shut down.
func (g *Gate) EndStreams() { g.streams.endAll() }

// Close ends the streams and frees this process's part of each session. The
// sessions themselves live on in the store.
func (g *Gate) Close() {
	g.EndStreams()
	g.sessions.live.Purge()
}
