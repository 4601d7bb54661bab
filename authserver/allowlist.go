package authserver

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// allowlist is Config.AllowedRedirects. An empty one allows every redirect URI.
type allowlist []*regexp.Regexp

const (
	anyLabel = `[A-Za-z0-9](?:[A-Za-z0-9-]*[A-Za-z0-9])?`
	// A segment must not begin with a dot or contain a percent-escape, because a browser or a server could
	// resolve it to another path.
	anySegments = `(?:/[A-Za-z0-9_~@-][A-Za-z0-9._~@-]*)*/?`
)

var loopbackWithAnyPort = regexp.MustCompile(`^(http://(?:localhost|127\.0\.0\.1|\[::1\])):\*(/.*)?$`)

func newAllowlist(entries, schemes []string, problems *settings.Problems) (list allowlist) {
	for _, entry := range entries {
		pattern, err := compileRedirect(entry, schemes)
		if err != nil {
			problems.Addf("authserver: AllowedRedirects (OAUTH_ALLOWED_REDIRECTS)", "%q: %v", entry, err)
			continue
		}
		list = append(list, pattern)
	}
	return list
}

// compileRedirect returns a pattern anchored to the whole URI, so that one component cannot pass for another.
func compileRedirect(entry string, schemes []string) (*regexp.Regexp, error) {
	if parts := loopbackWithAnyPort.FindStringSubmatch(entry); parts != nil {
		entry = parts[1] + cmp.Or(parts[2], "/*")
	}
	fixed, anyPath := strings.CutSuffix(entry, "/*")
	rest, anyHost := strings.CutPrefix(fixed, "https://*.")
	if anyHost {
		fixed = "https://" + rest
	}
	if strings.Contains(fixed, "*") || anyPath && strings.Contains(fixed, "?") {
		return nil, errors.New(`"*" may only be a host's whole first label or a path's whole end, as in https://*.example.com/oauth/*`)
	}
	if err := checkRedirect(fixed, schemes); err != nil {
		return nil, err
	}
	host, _ := destination(fixed)
	coversTopLevelDomain := anyHost && !strings.Contains(strings.Trim(host, "."), ".")
	coversWholeScheme := anyPath && strings.HasSuffix(host, "://")
	if coversTopLevelDomain || coversWholeScheme {
		return nil, errors.New("would allow anybody's host; name a domain, as in https://*.example.com/callback")
	}
	expression := regexp.QuoteMeta(withoutLoopbackPort(fixed))
	if anyHost {
		expression = "https://" + anyLabel + regexp.QuoteMeta("."+rest)
	}
	if anyPath {
		expression += anySegments
	}
	return regexp.Compile("^" + expression + "$")
}

func (a allowlist) allows(uri string) bool {
	uri = withoutLoopbackPort(uri)
	return len(a) == 0 || slices.ContainsFunc(a, func(pattern *regexp.Regexp) bool { return pattern.MatchString(uri) })
}
