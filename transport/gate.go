package transport

import (
	"context"
	"net/http"
	"strings"
	"sync"

	"github.com/rs/cors"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/observe"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// Gate is the http.Handler of a guarded server.
type Gate struct {
	config   Config
	site     *httpserver.Site
	observer observe.Func
	keys     secrets.KeyRing
	// strategyNeedsValues is set when Config.Values has a clock or an observer, which
	// strategies read. Otherwise the gate spares itself a copy of each request.
	strategyNeedsValues bool
	// credentialHeaders are in canonical form.
	credentialHeaders []string
	// forwarding is nil when it is off.
	forwarding *forwarding

	endpointCORS, routeCORS *cors.Cors
	sessions                *sessions
	streams                 *streams
	updates                 hub
	probe                   readinessProbe

	perCaller, perTenant *httpserver.Limiter
	warnOfBroadcast      func()
}

// New returns a gate, or every mistake in config. It starts no goroutine.
func New(config Config) (*Gate, error) {
	var problems settings.Problems
	config.check(&problems)
	site := httpserver.NewSite(httpserver.SiteConfig{
		PublicURL:    config.PublicURL,
		EndpointPath: config.EndpointPath,
		Hosts:        config.AllowedHosts,
		Origins:      config.AllowedOrigins,
		Proxies:      config.TrustedProxies,
	}, &problems)
	if err := problems.Err(); err != nil {
		return nil, err
	}
	if config.Values == nil {
		config.Values = context.Background()
	}
	g := &Gate{
		config:            config,
		site:              site,
		observer:          observe.From(config.Values),
		keys:              secrets.KeysFrom(config.Values),
		credentialHeaders: []string{"Authorization", "Proxy-Authorization"},
		forwarding:        newForwarding(config.Discovery.ForwardFrom),
		endpointCORS:      newCORS(site),
		routeCORS:         newCORS(site, http.MethodHead, http.MethodPut, http.MethodPatch),
		streams:           newStreams(),
		perCaller:         httpserver.NewLimiter(config.RateLimitPerCaller),
		perTenant:         httpserver.NewLimiter(config.RateLimitPerTenant),
	}
	g.strategyNeedsValues = g.observer != nil || clock.From(config.Values) != nil
	for _, name := range config.CredentialHeaders {
		g.credentialHeaders = append(g.credentialHeaders, http.CanonicalHeaderKey(name))
	}
	g.sessions = newSessions(&config, &g.updates)
	g.warnOfBroadcast = sync.OnceFunc(func() {
		config.Logger.Warn("a resource update sent through the SDK was dropped, since it names no tenant; call Guard.ResourceUpdated")
	})
	return g, nil
}

func newCORS(site *httpserver.Site, moreMethods ...string) *cors.Cors {
	return cors.New(cors.Options{
		AllowOriginVaryRequestFunc: func(r *http.Request, origin string) (bool, []string) {
			return site.AllowsOrigin(r, origin), nil
		},
		AllowedMethods: append([]string{http.MethodGet, http.MethodPost, http.MethodDelete}, moreMethods...),
		// Tools name their own Mcp-Param-* headers, so no list would be complete.
		AllowedHeaders: []string{"*"},
		ExposedHeaders: []string{"WWW-Authenticate", rpc.SessionHeader, rpc.VersionHeader, "Retry-After"},
		MaxAge:         600,
	})
}

// signInPaths are the authorization server's paths, apart from its OAuth metadata.
var signInPaths = map[string]bool{
	"/oauth/register": true, "/oauth/authorize": true, "/oauth/consent": true, "/oauth/token": true, "/oauth/revoke": true,
	"/oauth/connections": true, "/auth/callback": true, openIDPath: true,
}

// ServeHTTP serves the MCP endpoint, the metadata, the health checks and sign-in.
func (g *Gate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r = g.site.FromClient(r)
	path := g.site.Relative(r.URL.Path)
	authServer := g.config.Discovery.AuthServer
	signIn := authServer != nil && (signInPaths[path] || strings.HasPrefix(path, serverMetadataPath))
	// The fixed paths take precedence, since an endpoint's wildcard could match them.
	if !signIn && path != "/healthz" && path != "/readyz" && g.site.IsEndpoint(path) {
		g.serveEndpoint(w, r, strings.TrimSuffix(path, "/"))
		return
	}
	r = r.WithContext(&call.Call{Context: r.Context(), Shared: g.config.Values})
	switch {
	case path == "/healthz":
		// Probes send whatever Host they have, so they come before that check.
		httpserver.ServeDocument(w, r, http.StatusOK, status{Status: "ok"})
	case path == "/readyz":
		g.serveReadiness(w, r)
	case !g.site.AllowsHost(r):
		g.begin(w, r).refuse(foreignHost(r))
	case signIn && path == openIDPath && g.offerToRoutes(w, r):
	case signIn:
		authServer.ServeHTTP(w, r)
	case strings.HasPrefix(path, metadataPath) && !g.config.Unprotected:
		g.serveMetadata(w, r, strings.TrimPrefix(path, metadataPath))
	case g.forwarding != nil && g.isServerMetadata(path):
		if err := g.forwarding.serve(w, r, g.site); err != nil {
			g.config.Logger.ErrorContext(r.Context(), "the provider's metadata cannot be forwarded", "cause", err)
		}
	case g.config.Routes != nil:
		g.config.Routes.ServeHTTP(w, r)
	default:
		http.NotFound(w, r)
	}
}

func (g *Gate) serveEndpoint(w http.ResponseWriter, r *http.Request, path string) {
	if answeredPreflight(g.endpointCORS, w, r) {
		return
	}
	x := g.begin(w, r)
	x.setEndpoint(path)
	defer x.response.close()
	defer x.containPanic()
	refusal := g.checkSite(r)
	switch {
	case refusal != nil:
		x.refuse(refusal)
	case r.Method == http.MethodPost:
		x.refuse(x.post())
	case r.Method == http.MethodDelete, r.Method == http.MethodGet && wantsStream(r):
		x.refuse(x.serveSession())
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

// answeredPreflight adds the CORS headers, and reports whether r was a preflight request.
// It comes before authentication, so that a web page can read the challenge.
func answeredPreflight(rules *cors.Cors, w http.ResponseWriter, r *http.Request) bool {
	if len(r.Header["Origin"]) == 0 {
		return false
	}
	rules.HandlerFunc(w, r)
	return r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
}

// checkSite refuses a request for another host or from another origin, as in a DNS rebinding attack.
func (g *Gate) checkSite(r *http.Request) *auth.Error {
	origins := r.Header["Origin"]
	switch {
	case !g.site.AllowsHost(r):
		return foreignHost(r)
	case g.config.LoopbackOnly && httpserver.LocalHost(r) != "" && !httpclient.IsLoopback(httpserver.LocalHost(r)):
		return rpc.Refusef(auth.ReasonForeignHost, "without authentication this server answers on loopback only; set MCP_AUTH_MODE")
	case len(origins) > 1 || len(origins) == 1 && !g.site.AllowsOrigin(r, origins[0]):
		return rpc.Refusef(auth.ReasonForeignOrigin, "the origin %.200q is not allowed; the operator can add it to MCP_ALLOWED_ORIGINS", origins[0])
	}
	return nil
}

func foreignHost(r *http.Request) *auth.Error {
	return rpc.Refusef(auth.ReasonForeignHost, "the host %.200q is not this server's; the operator can set MCP_PUBLIC_URL or MCP_ALLOWED_HOSTS", r.Host)
}

func wantsStream(r *http.Request) bool {
	return strings.Contains(strings.ToLower(strings.Join(r.Header["Accept"], ",")), eventStreamType)
}

// EndStreams ends every open stream and refuses new ones, so that a server can shut down.
func (g *Gate) EndStreams() { g.streams.endAll() }

// Close ends the streams and frees this process's part of each session. The
// sessions themselves stay in the store.
func (g *Gate) Close() {
	g.EndStreams()
	g.sessions.live.Purge()
}
