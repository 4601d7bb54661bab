package authserver

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
)

const maxRedirectBytes = 512

var (
	clientSchemes = []string{"claude", "cursor", "vscode", "vscode-insiders", "vscodium", "windsurf", "zed", "jetbrains"}
	// http and https have their own rules. The other schemes can run code or read local data.
	forbiddenSchemes = []string{
		"http", "https", "javascript", "vbscript", "data", "blob", "file", "filesystem",
		"about", "view-source", "intent", "ftp", "ws", "wss",
	}
	plainScheme = regexp.MustCompile(`^[a-z][a-z0-9+.-]*$`)
)

// isLoopback reports whether the host is a loopback address of RFC 8252 section 7.3, or localhost.
func isLoopback(u *url.URL) bool {
	return slices.Contains([]string{"localhost", "127.0.0.1", "::1"}, strings.ToLower(u.Hostname()))
}

// parseRedirect refuses a URI that a browser might parse differently from net/url.
func parseRedirect(uri string) (*url.URL, bool) {
	badInURI := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`#\"<>`, r) }
	if len(uri) > maxRedirectBytes || strings.ContainsFunc(uri, badInURI) {
		return nil, false
	}
	u, err := url.Parse(uri)
	if err != nil {
		return nil, false
	}
	if _, err := strconv.ParseUint(cmp.Or(u.Port(), "0"), 10, 16); err != nil {
		return nil, false
	}
	badInHost := func(r rune) bool { return r > '~' || r == '*' || r == '%' }
	return u, u.User == nil && u.Opaque == "" && u.Scheme != "" && !strings.ContainsFunc(u.Host, badInHost)
}

func checkRedirect(uri string, schemes []string) error {
	u, ok := parseRedirect(uri)
	// The URI must not already have a parameter that the authorization response adds.
	ok = ok && !slices.ContainsFunc([]string{"code", "state", "iss", "error"}, u.Query().Has)
	if ok && (u.Scheme == "https" && u.Hostname() != "" || u.Scheme == "http" && isLoopback(u) || slices.Contains(schemes, u.Scheme)) {
		return nil
	}
	return fmt.Errorf("a redirect URI must be https, http on localhost, 127.0.0.1 or [::1], or of the schemes %v; "+
		"of at most %d ASCII characters; and with no user, fragment, wildcard or OAuth parameter", schemes, maxRedirectBytes)
}

// sameRedirect compares two URIs exactly, except for a loopback port, which a native client picks anew each time.
func sameRedirect(registered, requested string) bool {
	return withoutLoopbackPort(registered) == withoutLoopbackPort(requested)
}

func withoutLoopbackPort(uri string) string {
	u, ok := parseRedirect(uri)
	if !ok || u.Scheme != "http" || !isLoopback(u) {
		return uri
	}
	return strings.Replace(uri, u.Host, strings.TrimSuffix(u.Host, ":"+u.Port()), 1)
}

// leadsToLoopback reports whether uri is an HTTP URL on loopback, which no remote site can receive.
func leadsToLoopback(uri string) bool {
	u, ok := parseRedirect(uri)
	return ok && (u.Scheme == "http" || u.Scheme == "https") && isLoopback(u)
}

// destination returns the target of a redirect URI in a form to show to the user.
func destination(uri string) (host string, onThisDevice bool) {
	u, ok := parseRedirect(uri)
	switch {
	case !ok:
		return "", false
	case u.Scheme != "http" && u.Scheme != "https":
		return u.Scheme + "://" + u.Host, true
	}
	return u.Host, httpclient.IsLoopback(u.Hostname())
}

func withQuery(uri string, parameters url.Values) string {
	if strings.Contains(uri, "?") {
		return uri + "&" + parameters.Encode()
	}
	return uri + "?" + parameters.Encode()
}

func isLocalPath(path string) bool {
	return strings.HasPrefix(path, "/") && !strings.HasPrefix(path, "//") &&
		!strings.ContainsFunc(path, func(r rune) bool { return r <= ' ' || r == '\\' || r == 0x7f })
}

// Next returns where a login page should send the user afterwards: the
// request's "next" if that stays on this origin, and otherwise "/".
func Next(r *http.Request) string {
	if next := r.FormValue("next"); isLocalPath(next) {
		return next
	}
	return "/"
}
