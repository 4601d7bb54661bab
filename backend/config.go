package backend

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// Source says where a backend's credential comes from.
type Source string

// These are the credential sources.
const (
	// SourceExchange trades the caller's token for one meant for the backend
	// (RFC 8693). Prefer it.
	SourceExchange Source = "exchange"
	// SourceForward forwards the caller's own token. The MCP specification forbids that between services,
	// so use it only for a backend that has the same audience and validates the token again.
	SourceForward Source = "forward"
	// SourceLocal uses the login of the machine's own user, for local callers only.
	SourceLocal Source = "local"
	// SourceUpstream uses the token that the OAuth proxy got from the provider
	// when the caller signed in. It is the default under the proxy.
	SourceUpstream Source = "upstream"
)

// Config configures a Backend.
type Config struct {
	// URL is the backend's base URL: https, or http on loopback.
	URL      string `envconfig:"MCP_BACKEND_URL"`
	Source   Source `envconfig:"MCP_BACKEND_SOURCE"`
	Exchange ExchangeConfig
	Local    LocalConfig
	// UpstreamToken gives SourceUpstream and SourceExchange the caller's token from the OAuth proxy's provider.
	// A guard sets it for its
	// own backend. A backend without one uses the guard's during the guard's requests.
	UpstreamToken func(ctx context.Context) (auth.Secret, error)
	// HTTPClient is copied for each result of Client, and is also used for token requests. Nil means a
	// default client with a timeout of 30 seconds.
	HTTPClient *http.Client
}

// ExchangeConfig configures SourceExchange.
type ExchangeConfig struct {
	// ClientID and ClientSecret are this server's client credentials at the issuer.
	ClientID     string `envconfig:"MCP_BACKEND_CLIENT_ID"`
	ClientSecret string `envconfig:"MCP_BACKEND_CLIENT_SECRET" secret:"true"`
	// Audience is the backend's name at the issuer: by default its URL.
	Audience string   `envconfig:"MCP_BACKEND_AUDIENCE"`
	Scopes   []string `envconfig:"MCP_BACKEND_SCOPES"`
	// Issuer is the only issuer whose tokens are exchanged. Under a guard, the default is the guard's issuer.
	Issuer string
	// TokenURL defaults to the token endpoint in Issuer's discovery document.
	TokenURL string `envconfig:"MCP_BACKEND_TOKEN_URL"`
}

// LocalConfig configures SourceLocal.
type LocalConfig struct {
	// Home is the folder of config.json: ~/.mcpguard by default.
	Home string `envconfig:"MCP_HOME"`
	// TokenURL replaces the issuer's token endpoint, and APIKey is sent to it. Set both or neither.
	TokenURL string `envconfig:"MCP_LOCAL_TOKEN_URL"`
	APIKey   string `envconfig:"MCP_LOCAL_API_KEY" secret:"true"`
	// APIKeyHeader is "apikey" by default.
	APIKeyHeader string `envconfig:"MCP_LOCAL_API_KEY_HEADER"`
	// LoginCommand is what users are told to run: "mcpguard login URL" by default.
	LoginCommand string `envconfig:"MCP_LOCAL_LOGIN_COMMAND"`
}

// New returns a backend, or an error that lists every problem in config. The guard creates its
// configured backend itself; call New for a second backend, or in a test.
func New(config Config) (*Backend, error) {
	var problems settings.Problems
	b := &Backend{base: strings.TrimRight(config.URL, "/"), template: http.Client{Timeout: 30 * time.Second}, upstream: config.UpstreamToken}
	if config.HTTPClient != nil {
		b.template = *config.HTTPClient
	}
	if parsed, err := httpclient.ParseSecureURL(config.URL); err == nil && parsed.RawQuery == "" {
		b.origin = httpclient.Origin(parsed)
	} else if err == nil {
		problems.Addf("MCP_BACKEND_URL", "must not have a query")
	} else if config.URL != "" {
		problems.Addf("MCP_BACKEND_URL", "%v", err)
	}
	switch source := Source(strings.ToLower(string(config.Source))); source {
	case "":
		b.token = noSource
	case SourceExchange:
		b.token = newExchange(config, &problems).token
	case SourceForward:
		b.token = inboundToken
	case SourceLocal:
		b.token = newLocal(config, &problems).token
	case SourceUpstream:
		b.token = upstreamToken
	default:
		problems.Addf("MCP_BACKEND_SOURCE", "%q is unknown; use exchange, forward, local or upstream", source)
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return b, nil
}
