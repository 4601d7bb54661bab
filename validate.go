package mcpguard

import (
	"cmp"
	"log/slog"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

const maxRealmBytes = 128

// normalize lets choices be typed in any case.
func (c *Config) normalize() {
	lower(&c.Mode)
	lower(&c.Transport)
	lower(&c.ScopeDenial)
	lower(&c.Listing)
	lower(&c.HTTP.SessionMode)
}

func lower[T ~string](choice *T) { *choice = T(strings.ToLower(strings.TrimSpace(string(*choice)))) }

func (c *Config) setDefaults() {
	c.normalize()
	if isNone(c.Strategy) && c.AuthServer == nil && (c.Mode == "" || c.Mode == ModeNone) {
		c.Mode = ModeNone
		c.Strategy = nil
	}
	c.Realm = cmp.Or(c.Realm, "mcp")
	c.Transport = cmp.Or(c.Transport, TransportStdio)
	c.ScopeDenial = cmp.Or(c.ScopeDenial, DenyWithChallenge)
	c.Listing = cmp.Or(c.Listing, ListAll)
	// If only one lifetime is set, the other's default adjusts to stay consistent with it.
	c.MaxTaskTTL = cmp.Or(c.MaxTaskTTL, max(c.DefaultTaskTTL, 24*time.Hour))
	c.DefaultTaskTTL = cmp.Or(c.DefaultTaskTTL, min(c.MaxTaskTTL, time.Hour))
	if c.Logger == nil {
		c.Logger = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: c.LogLevel}))
	}
	h := &c.HTTP
	h.Host = cmp.Or(strings.Trim(h.Host, "[]"), "127.0.0.1")
	h.Port = cmp.Or(h.Port, 3010)
	h.EndpointPath = cmp.Or(h.EndpointPath, "/mcp")
	h.MaxBodyBytes = cmp.Or(h.MaxBodyBytes, 4<<20)
	h.SessionMode = cmp.Or(h.SessionMode, SessionsStateful)
	h.SessionIdleTimeout = cmp.Or(h.SessionIdleTimeout, time.Hour)
	h.MaxSessionsPerCaller = cmp.Or(h.MaxSessionsPerCaller, 256)
}

// check adds the mistakes that no strategy or store would find.
func (c *Config) check(problems *settings.Problems) {
	checkChoice(problems, "MCP_TRANSPORT_TYPE", c.Transport, TransportStdio, TransportHTTP)
	checkChoice(problems, "MCP_AUTH_SCOPE_DENIAL", c.ScopeDenial, DenyWithChallenge, DenyInJSONRPC)
	checkChoice(problems, "MCP_AUTH_LIST", c.Listing, ListAll, ListPermitted)
	if slices.ContainsFunc(c.DeniedTools, func(name string) bool { return strings.ContainsAny(name, " *;") }) {
		problems.Addf("MCP_AUTH_DENY_TOOLS", "%q would block nothing; give whole names, with commas between", c.DeniedTools)
	}
	checkScopes(problems, "MCP_AUTH_ADVERTISED_SCOPES", c.AdvertisedScopes)
	checkDefaultScopes(problems, "MCP_AUTH_DEFAULT_SCOPES", c.DefaultScopes)
	checkDefaultScopes(problems, "MCP_AUTH_READONLY_SCOPES", c.ReadOnlyScopes)
	if len(c.Realm) > maxRealmBytes || strings.ContainsFunc(c.Realm, func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`"\=`, r) }) {
		// Some clients search a challenge for "scope=" and the like without parsing it.
		problems.Addf("MCP_AUTH_REALM", "use up to %d printable ASCII characters, without quote, backslash or equals sign", maxRealmBytes)
	}
	switch {
	case c.MaxTaskTTL < time.Second:
		problems.Addf("MCP_TASK_MAX_TTL", "%v is too short; use 1s or more", c.MaxTaskTTL)
	case c.DefaultTaskTTL < time.Second || c.DefaultTaskTTL > c.MaxTaskTTL:
		problems.Addf("MCP_TASK_DEFAULT_TTL", "%v is out of range; use 1s to %v, which is MCP_TASK_MAX_TTL", c.DefaultTaskTTL, c.MaxTaskTTL)
	}
	c.checkHTTP(problems)
}

func (c *Config) checkHTTP(problems *settings.Problems) {
	h := &c.HTTP
	checkChoice(problems, "MCP_SESSION_MODE", h.SessionMode, SessionsStateful, SessionsStateless)
	if _, _, err := net.SplitHostPort(h.Host); err == nil || strings.ContainsAny(h.Host, "/ ") {
		problems.Addf("MCP_HTTP_HOST", "%q is not a host; use one such as 127.0.0.1, and put the port in MCP_HTTP_PORT", h.Host)
	}
	if h.Port < 1 || h.Port > 65535 {
		problems.Addf("MCP_HTTP_PORT", "%d is not a port; use 1 to 65535", h.Port)
	}
	if h.RateLimitPerCaller < 0 || h.RateLimitPerTenant < 0 {
		problems.Addf("MCP_RATE_LIMIT_PER_CALLER, MCP_RATE_LIMIT_PER_TENANT", "must not be negative; use 0 for no limit")
	}
	if varies := strings.Contains(h.EndpointPath, "{"); varies != (h.EndpointTenant != nil) {
		problems.Addf("MCP_HTTP_ENDPOINT_PATH", "wildcards, as in /{slug}/mcp, go with HTTPConfig.EndpointTenant in code; set both or neither")
	} else if varies && c.tokenRules().Resource != "" {
		problems.Addf("MCP_SERVER_RESOURCE_IDENTIFIER", "names one endpoint, but the path has wildcards; unset it")
	}
	if h.MaxBodyBytes < 1 {
		problems.Addf("MCP_HTTP_MAX_BODY_BYTES", "must be positive")
	}
	if h.SessionIdleTimeout < time.Second {
		problems.Addf("MCP_SESSION_IDLE_TIMEOUT", "%v is too short; use 1s or more", h.SessionIdleTimeout)
	}
	if h.MaxSessionsPerCaller < 1 || h.MaxSessionsPerCaller > 10_000 {
		problems.Addf("MCP_SESSION_MAX_PER_CALLER", "%d is out of range; use 1 to 10000", h.MaxSessionsPerCaller)
	}
}

func checkChoice[T ~string](problems *settings.Problems, setting string, value T, choices ...T) {
	if !slices.Contains(choices, value) {
		problems.Addf(setting, "%q is unknown; use one of %q", value, choices)
	}
}

func checkScopes(problems *settings.Problems, setting string, scopes []string) {
	for _, scope := range scopes {
		if err := rule.CheckScope(scope); err != nil {
			problems.Addf(setting, "%v, with commas between scopes", err)
		}
	}
}

// checkDefaultScopes also checks placeholders, which a default may have.
func checkDefaultScopes(problems *settings.Problems, setting string, names []string) {
	if all := rule.Of(false, names); len(names) > 0 && all.Err() != nil {
		problems.Addf(setting, "%v, with commas between scopes", all.Err())
	}
}

func (h *HTTPConfig) address() string {
	if h.Listener != nil {
		return h.Listener.Addr().String()
	}
	return net.JoinHostPort(h.Host, strconv.Itoa(h.Port))
}

func (h *HTTPConfig) scheme() string {
	if h.TLSCertFile != "" {
		return "https"
	}
	return "http"
}

// certificate returns nil unless TLS is configured.
func (c *Config) certificate(problems *settings.Problems) *httpserver.Certificate {
	const setting = "MCP_TLS_CERT_FILE, MCP_TLS_KEY_FILE"
	h := &c.HTTP
	if h.TLSCertFile == "" || h.TLSKeyFile == "" {
		if h.TLSCertFile != h.TLSKeyFile {
			problems.Addf(setting, "only one is set; set both or neither")
		}
		return nil
	}
	if strings.Contains(h.TLSCertFile+h.TLSKeyFile, "-----BEGIN") {
		// The error of opening such a file would quote the key.
		problems.Addf(setting, "must be the paths of files, not their contents")
		return nil
	}
	certificate, err := httpserver.LoadCertificate(h.TLSCertFile, h.TLSKeyFile)
	if err != nil {
		problems.Addf(setting, "%w", err)
	}
	return certificate
}

// hosts returns the allowed hosts. A name that the server listens on is one of them.
func (h *HTTPConfig) hosts() []string {
	hosts := slices.Clone(h.AllowedHosts)
	if ip := net.ParseIP(h.Host); ip == nil && !strings.ContainsAny(h.Host, "/ ") {
		hosts = append(hosts, h.Host)
	}
	return hosts
}

func (h *HTTPConfig) site(problems *settings.Problems) *httpserver.Site {
	return httpserver.NewSite(httpserver.SiteConfig{
		PublicURL:    h.PublicURL,
		EndpointPath: h.EndpointPath,
		Hosts:        h.hosts(),
		Origins:      h.AllowedOrigins,
		Proxies:      h.TrustedProxies,
	}, problems)
}

// exposure names the setting that lets other machines reach the server, or is empty.
func (c *Config) exposure() string {
	h := &c.HTTP
	if c.Transport == TransportHTTP && !httpclient.IsLoopback(httpclient.Hostname(h.address())) {
		return "it listens on " + h.address() + " (MCP_HTTP_HOST)"
	}
	if public, err := httpclient.ParseURL(h.PublicURL); err == nil && !httpclient.IsLoopback(public.Hostname()) {
		return "it is published at " + public.Host + " (MCP_PUBLIC_URL)"
	}
	if slices.ContainsFunc(h.AllowedHosts, func(host string) bool { return !httpclient.IsLoopback(httpclient.Hostname(host)) }) {
		return "it answers to other hosts' names (MCP_ALLOWED_HOSTS)"
	}
	return ""
}

// productionVariable names the variable that marks this as production, or is empty.
// It reads the environment even for a Config made in code, since only that says where the program runs.
func productionVariable() string {
	for _, name := range []string{"MCP_ENV", "NODE_ENV"} {
		if strings.EqualFold(strings.TrimSpace(os.Getenv(name)), "production") {
			return name
		}
	}
	return ""
}
