package httpclient

import (
	"errors"
	"net"
	"net/netip"
	"net/url"
	"path"
	"strings"
)

// IsLoopback reports whether host, which has no port, names this machine only.
func IsLoopback(host string) bool {
	if strings.EqualFold(host, "localhost") {
		return true
	}
	addr, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return err == nil && addr.IsLoopback()
}

// Hostname returns the host of an authority such as "[::1]:80", without port or brackets.
func Hostname(authority string) string {
	if host, _, err := net.SplitHostPort(authority); err == nil {
		return host
	}
	return strings.Trim(authority, "[]")
}

// ParseURL accepts an absolute http or https URL without credentials or fragment.
// Its errors never quote raw, which may hold a password.
func ParseURL(raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	switch {
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http":
		return nil, errors.New("must be a whole URL, such as https://example.com")
	case u.User != nil:
		return nil, errors.New("must not hold a user name or password")
	case strings.Contains(raw, "#"):
		return nil, errors.New("must not have a fragment")
	}
	return u, nil
}

// ParseSecureURL is like ParseURL, but allows http only on loopback. Use it for a URL that
// carries credentials or keys.
func ParseSecureURL(raw string) (*url.URL, error) {
	u, err := ParseURL(raw)
	if err == nil && u.Scheme != "https" && !IsLoopback(u.Hostname()) {
		return nil, errors.New("must use https (http is allowed on loopback only)")
	}
	return u, err
}

// Origin returns u's scheme, host and port as a browser writes them.
func Origin(u *url.URL) string {
	host := strings.ToLower(u.Host)
	port := u.Port()
	isDefaultPort := (u.Scheme == "https" && port == "443") || (u.Scheme == "http" && port == "80")
	if isDefaultPort {
		host = strings.TrimSuffix(host, ":"+port)
	}
	return u.Scheme + "://" + host
}

// CanonicalURL normalizes a resource identifier, so that the case of the scheme and host,
// a default port and a trailing slash do not affect comparison. Anything that ParseURL
// rejects is returned unchanged.
func CanonicalURL(resource string) string {
	u, err := ParseURL(resource)
	if err != nil {
		return resource
	}
	canonical := Origin(u) + strings.TrimSuffix(u.EscapedPath(), "/")
	if u.RawQuery != "" {
		canonical += "?" + u.RawQuery
	}
	return canonical
}

// URLCovers reports whether target has resource's origin, and its path or one below it.
func URLCovers(resource, target string) bool {
	outer, outerErr := ParseURL(resource)
	inner, innerErr := ParseURL(target)
	if outerErr != nil || innerErr != nil || Origin(outer) != Origin(inner) {
		return false
	}
	folder := func(u *url.URL) string { return strings.TrimSuffix(path.Clean("/"+u.Path), "/") + "/" }
	return strings.HasPrefix(folder(inner), folder(outer))
}

// OnlySlashDiffers reports whether a and b differ by a trailing slash and nothing else.
func OnlySlashDiffers(a, b string) bool { return a == b+"/" || b == a+"/" }
