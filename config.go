package mcpguard

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
)

// Mode picks a built-in way to authenticate.
type Mode string

// The modes.
const (
	// ModeNone lets everyone do everything, as the tenant "default". An unset
	// Mode does the same, but only on loopback and stdio.
	ModeNone Mode = "none"
	// ModeJWT accepts tokens signed with a shared secret.
	ModeJWT Mode = "jwt"
	// ModeOAuth accepts an identity provider's tokens.
	ModeOAuth Mode = "oauth"
	// ModeLocal is ModeNone for a developer's own machine, with that user's
	// login as the backend's credential. It is refused beyond loopback and in production.
	ModeLocal Mode = "local"
)

// Transport says how Run serves.
type Transport string

// The transports.
const (
	TransportStdio Transport = "stdio"
	TransportHTTP  Transport = "http"
)

// ScopeDenial says how a missing scope reaches an HTTP client.
type ScopeDenial string

// The ways to deny.
const (
	// DenyWithChallenge answers 403 with a challenge, so that the client steps up.
	DenyWithChallenge ScopeDenial = "http"
	// DenyInJSONRPC answers 200 with the same JSON-RPC error, for clients that cannot.
	DenyInJSONRPC ScopeDenial = "jsonrpc"
)

// Listing says what lists of tools, resources and prompts show.
type Listing string

// The listings.
const (
	// ListAll shows everything to any authenticated caller, so that clients can step up.
	ListAll Listing = "all"
	// ListPermitted shows only what the caller's credential could use.
	ListPermitted Listing = "permitted"
)

// SessionMode says whether HTTP clients of protocol versions before 2026-07-28 get sessions.
type SessionMode string

// The session modes.
const (
	// SessionsStateful gives each such client a session, whose owner is kept in the store.
	SessionsStateful SessionMode = "stateful"
	// SessionsStateless gives none, so any replica can serve any request without a shared store.
	// Those clients then have no stream, no subscriptions and no requests from the server.
	SessionsStateless SessionMode = "stateless"
)

// Observer is called when an operation begins, and its second result when that ends.
//
// The operations are "authenticate", "decide", "fetch_keys", "store.get",
// "store.list" and "store.write"; more may come. The outcome is "ok",
// "not_found", "conflict", "error", one of the library's reasons for a refusal, or "other".
type Observer func(ctx context.Context, operation string) (_ context.Context, done func(outcome string))

// Config configures a Guard. The zero value serves stdio with state in memory.
// A field's tag names the variable that ConfigFromEnv reads it from. Errors
// refer to the field by that name.
type Config struct {
	Mode  Mode `envconfig:"MCP_AUTH_MODE"`
	JWT   auth.JWTConfig
	OAuth auth.OAuthConfig
	Dev   DevConfig
	// Strategy is your own way to authenticate: the only one if Mode is unset,
	// and otherwise chained after the mode's (see auth.Chain).
	Strategy auth.Strategy
	// AuthServer has the guard sign clients in itself, for an application with
	// its own users. Leave Mode unset with it. Under the proxy it is optional, for pages and scopes.
	AuthServer *authserver.Config
	// Upstream, with its ClientID and ClientSecret in ModeOAuth, turns the OAuth
	// proxy on. The provider's tokens are then no longer accepted from clients.
	Upstream authserver.UpstreamConfig
	// SignIn holds those settings of AuthServer and of the proxy that can come from the environment.
	SignIn SignInConfig
	// AppKeys also accepts the keys of package appkey.
	AppKeys bool

	// Hierarchy says which scopes imply others.
	Hierarchy scopes.Hierarchy
	// DefaultScopes are all required for anything that has no rule, whenever and however it is added.
	DefaultScopes []string `envconfig:"MCP_AUTH_DEFAULT_SCOPES"`
	// ReadOnlyScopes take their place for a tool whose readOnlyHint is true.
	ReadOnlyScopes []string `envconfig:"MCP_AUTH_READONLY_SCOPES"`
	// DefaultRule picks the rule for anything that has none. It applies in addition to those
	// two lists. Its answers are cached, so they must depend on the Descriptor alone.
	//
	// Return scopes.Public() to admit any authenticated caller; it admits no anonymous one
	// here. The zero Rule leaves the decision to the lists, and without them admits nobody.
	DefaultRule func(Descriptor) scopes.Rule
	// DeniedTools are refused to everyone; see also Guard.DenyTools.
	DeniedTools []string `envconfig:"MCP_AUTH_DENY_TOOLS"`
	// Listing is ListAll by default.
	Listing Listing `envconfig:"MCP_AUTH_LIST"`
	// InsecureSkipScopeChecks lets any authenticated caller pass every scope
	// check. The deny list, the kind of credential and CanManage still count.
	InsecureSkipScopeChecks bool `envconfig:"MCP_AUTH_DISABLE_SCOPE_CHECKS"`
	// AdvertisedScopes is what clients are told to ask for. Nil means the declared scopes.
	AdvertisedScopes []string `envconfig:"MCP_AUTH_ADVERTISED_SCOPES"`
	// ScopeDenial is DenyWithChallenge by default.
	ScopeDenial ScopeDenial `envconfig:"MCP_AUTH_SCOPE_DENIAL"`
	// Realm is the realm in challenges: "mcp" by default.
	Realm string `envconfig:"MCP_AUTH_REALM"`

	// Transport is TransportStdio by default.
	Transport Transport `envconfig:"MCP_TRANSPORT_TYPE"`
	HTTP      HTTPConfig

	// DefaultTaskTTL is the lifetime of a task whose client asks for none: one hour
	// by default. MaxTaskTTL is the longest: 24 hours by default. When a task's
	// lifetime is over, its handler's context is cancelled and its result is gone.
	DefaultTaskTTL time.Duration `envconfig:"MCP_TASK_DEFAULT_TTL"`
	MaxTaskTTL     time.Duration `envconfig:"MCP_TASK_MAX_TTL"`

	// Backend is what backend.For gives a handler.
	Backend backend.Config

	// StateURL picks the store; see state.Open. The default is "memory:".
	StateURL string `envconfig:"MCP_STATE_URL"`
	// Store, if set, is used in place of StateURL. You close it.
	Store state.Store

	// EncryptionKeys are 32 bytes each, in base64. The first encrypts and all
	// decrypt. Without any, a key is made that lasts as long as the process.
	EncryptionKeys []string `envconfig:"MCP_ENCRYPTION_KEYS" secret:"true"`

	// Audit is told of every decision, on the request's goroutine. Denials are
	// also logged, and admissions are logged at debug level.
	Audit func(ctx context.Context, event AuditEvent)
	// Observer, if set, watches the guard's operations; see package otelguard.
	Observer Observer
	// LogLevel applies to the default logger, which writes text to stderr.
	LogLevel slog.Level `envconfig:"MCP_LOG_LEVEL"`
	Logger   *slog.Logger

	// unreadable holds the variables that ConfigFromEnv could not read.
	unreadable settings.Problems
}

// DevConfig makes every request, in ModeJWT, come from one fixed caller. It is
// refused when MCP_ENV or NODE_ENV is "production".
type DevConfig struct {
	InsecureBypass bool `envconfig:"DEV_MCP_AUTH_BYPASS"`
	// ClientID is "dev-client-id" by default.
	ClientID string `envconfig:"DEV_MCP_CLIENT_ID"`
	// Scopes is "dev-scope" by default.
	Scopes   []string `envconfig:"DEV_MCP_SCOPES"`
	TenantID string   `envconfig:"DEV_MCP_TENANT_ID"`
}

// HTTPConfig configures the HTTP transport.
type HTTPConfig struct {
	// Host and Port are where Run listens: 127.0.0.1 and 3010 by default.
	Host string `envconfig:"MCP_HTTP_HOST"`
	Port int    `envconfig:"MCP_HTTP_PORT"`
	// Listener, if set, is served by Run in place of Host and Port.
	Listener net.Listener
	// TLSCertFile and TLSKeyFile, both PEM, make Run serve HTTPS. They are read again once a minute.
	TLSCertFile string `envconfig:"MCP_TLS_CERT_FILE"`
	TLSKeyFile  string `envconfig:"MCP_TLS_KEY_FILE"`

	// PublicURL is the base URL that clients use, with any path prefix. Set it
	// behind a proxy; without it, URLs are made from each request's Host.
	PublicURL string `envconfig:"MCP_PUBLIC_URL"`
	// EndpointPath is the endpoint's path below the base URL: "/mcp" by default.
	// With wildcards, as in "/{slug}/mcp", it is many endpoints.
	EndpointPath string `envconfig:"MCP_HTTP_ENDPOINT_PATH"`
	// EndpointTenant returns the tenant that owns one of those endpoints, or "" if it does
	// not exist. A credential works only at its own tenant's endpoints. Handlers and
	// rules learn the endpoint from transport.EndpointFromContext.
	EndpointTenant func(ctx context.Context, wildcards map[string]string) (tenantID string, err error)
	// Routes serves the paths that are not the guard's, such as a login page. The guard
	// authenticates only the handlers that you wrap with Protect.
	Routes http.Handler
	// AllowedHosts are accepted beside loopback and PublicURL's host.
	AllowedHosts []string `envconfig:"MCP_ALLOWED_HOSTS"`
	// AllowedOrigins are the web origins, or "*", that may call beside the server's own.
	AllowedOrigins []string `envconfig:"MCP_ALLOWED_ORIGINS"`

	// CredentialHeaders, such as "X-Api-Key", are seen by the Strategy only, as Authorization is.
	CredentialHeaders []string
	// ContextFunc adds values to the context of each request to the endpoint, for
	// the Strategy, rules and handlers. It runs before authentication, and its
	// request has neither a body nor those headers. It cannot name the caller.
	ContextFunc func(ctx context.Context, r *http.Request) context.Context

	// TrustedProxies are the addresses or blocks whose X-Forwarded-For is believed, for limits by address.
	TrustedProxies []string `envconfig:"MCP_TRUSTED_PROXIES"`

	// MaxBodyBytes is 4 MiB by default.
	MaxBodyBytes int64 `envconfig:"MCP_HTTP_MAX_BODY_BYTES"`
	// SessionMode is SessionsStateful by default.
	SessionMode SessionMode `envconfig:"MCP_SESSION_MODE"`
	// SessionIdleTimeout ends a session that has gone unused: one hour by default.
	SessionIdleTimeout time.Duration `envconfig:"MCP_SESSION_IDLE_TIMEOUT"`
	// MaxSessionsPerCaller is 256 by default. One more ends the caller's least recently used.
	MaxSessionsPerCaller int `envconfig:"MCP_SESSION_MAX_PER_CALLER"`

	// RateLimitPerCaller and RateLimitPerTenant are requests a minute, in each
	// process, which may come all at once. Zero is no limit.
	RateLimitPerCaller int `envconfig:"MCP_RATE_LIMIT_PER_CALLER" zero:"off"`
	RateLimitPerTenant int `envconfig:"MCP_RATE_LIMIT_PER_TENANT" zero:"off"`

	// ServerOptions go to mcp-go's HTTP server, for heartbeats or an event
	// store. New warns of each that has no effect here, and names its replacement.
	ServerOptions []server.StreamableHTTPOption
}

// ConfigFromEnv reads a Config from the environment, for you to add to and pass
// to New. New reports the values that could not be read, with every other mistake.
func ConfigFromEnv() Config {
	var config Config
	config.unreadable = settings.LoadEnv(&config)
	config.normalize()
	return config
}
