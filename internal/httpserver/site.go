package httpserver

import (
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// SiteConfig holds the operator's settings for a Site.
type SiteConfig struct {
	PublicURL    string
	EndpointPath string
	Hosts        []string
	Origins      []string
	Proxies      []string
}

// Site is a validated SiteConfig: the URLs, hosts and origins of one server.
type Site struct {
	// Endpoint is the MCP endpoint's path below the base URL.
	Endpoint Pattern

	// origin and prefix make up the public URL, and are empty without one.
	origin, prefix string
	hosts          []string
	origins        []string
	proxies        []netip.Prefix
	anyOrigin      bool
	// lastHost caches the last allowed Host header, which nearly every request repeats.
	lastHost atomic.Pointer[string]
}

// NewSite checks config and adds its mistakes to problems.
func NewSite(config SiteConfig, problems *settings.Problems) *Site {
	endpoint, err := ParsePattern(path.Clean("/" + config.EndpointPath))
	if err != nil {
		problems.Addf("MCP_HTTP_ENDPOINT_PATH", "%v", err)
	}
	s := &Site{Endpoint: endpoint}
	if strings.ContainsAny(config.EndpointPath, "?#%\"\\ ") || strings.Contains(config.EndpointPath, "://") {
		problems.Addf("MCP_HTTP_ENDPOINT_PATH", "%q is not a plain path; use one such as /mcp", config.EndpointPath)
	}
	if config.PublicURL != "" {
		s.setPublicURL(config.PublicURL, problems)
	}
	for _, host := range config.Hosts {
		if strings.ContainsAny(host, "/* ") {
			problems.Addf("MCP_ALLOWED_HOSTS", "%q is not a host name; use one such as mcp.internal", host)
		}
		s.hosts = append(s.hosts, strings.ToLower(httpclient.Hostname(host)))
	}
	s.proxies = parseProxies(config.Proxies, problems)
	for _, origin := range config.Origins {
		parsed, err := url.Parse(origin)
		switch {
		case origin == "*":
			s.anyOrigin = true
		case err != nil || parsed.Scheme == "" || parsed.Host == "" || strings.Trim(parsed.Path, "/") != "" || strings.Contains(origin, "*"):
			problems.Addf("MCP_ALLOWED_ORIGINS", "%q is not an origin; use scheme and host, such as https://app.example.com, or *", origin)
		default:
			s.origins = append(s.origins, httpclient.Origin(parsed))
		}
	}
	return s
}

func (s *Site) setPublicURL(raw string, problems *settings.Problems) {
	public, err := httpclient.ParseURL(raw)
	if err != nil {
		problems.Addf("MCP_PUBLIC_URL", "%v", err)
		return
	}
	if public.RawQuery != "" || public.EscapedPath() != public.Path {
		problems.Addf("MCP_PUBLIC_URL", "must have a plain path and no query; use one such as https://mcp.example.com")
	}
	s.origin = httpclient.Origin(public)
	// Operators often give the endpoint's URL instead of the base URL, so accept both.
	s.prefix = strings.TrimSuffix(strings.TrimRight(public.Path, "/"), s.Endpoint.String())
	s.hosts = append(s.hosts, strings.ToLower(public.Hostname()))
	s.origins = append(s.origins, s.origin)
}

// PublicURL returns the configured base URL, without a trailing slash, or "".
func (s *Site) PublicURL() string { return s.origin + s.prefix }

// Base returns the origin and path prefix that clients use. Without a public
// URL they come from r, whose Host must have passed AllowsHost.
func (s *Site) Base(r *http.Request) (origin, prefix string) {
	if s.origin != "" {
		return s.origin, s.prefix
	}
	// RequestURI still contains any prefix that http.StripPrefix removed.
	requested, _, _ := strings.Cut(r.RequestURI, "?")
	if stripped, ok := strings.CutSuffix(requested, r.URL.EscapedPath()); ok && strings.HasPrefix(stripped, "/") {
		prefix = (&url.URL{Path: stripped}).EscapedPath()
	}
	return requestOrigin(r), prefix
}

func requestOrigin(r *http.Request) string {
	if r.TLS != nil {
		return httpclient.Origin(&url.URL{Scheme: "https", Host: r.Host})
	}
	return httpclient.Origin(&url.URL{Scheme: "http", Host: r.Host})
}

// Relative removes the public URL's path prefix from p, if a router has not already done so.
func (s *Site) Relative(p string) string {
	if rest, ok := strings.CutPrefix(p, s.prefix); ok && p != s.Endpoint.String() && (rest == "" || rest[0] == '/') {
		return rest
	}
	return p
}

// IsEndpoint reports whether the relative path p is the MCP endpoint.
func (s *Site) IsEndpoint(p string) bool {
	_, ok := s.Endpoint.Match(p)
	return ok
}

// AllowsHost reports whether r's Host is loopback, a configured host, or the local address
// that received r. The check prevents DNS rebinding.
func (s *Site) AllowsHost(r *http.Request) bool {
	if last := s.lastHost.Load(); last != nil && *last == r.Host {
		return true
	}
	host := httpclient.Hostname(r.Host)
	afterIPv6 := r.Host[strings.LastIndexByte(r.Host, ']')+1:]
	port := strings.TrimPrefix(afterIPv6, host)
	if strings.Trim(port, ":0123456789") != "" {
		return false
	}
	if httpclient.IsLoopback(host) || slices.Contains(s.hosts, strings.ToLower(host)) {
		s.lastHost.Store(new(r.Host))
		return true
	}
	return host != "" && host == LocalHost(r)
}

// LocalHost returns the IP address that r arrived at, or "" if it did not come over TCP.
func LocalHost(r *http.Request) string {
	if addr, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr); ok {
		return addr.IP.String()
	}
	return ""
}

// AllowsOrigin reports whether a page from origin may call the endpoint.
func (s *Site) AllowsOrigin(r *http.Request, origin string) bool {
	return s.anyOrigin || slices.Contains(s.origins, strings.ToLower(origin)) || origin == requestOrigin(r)
}
