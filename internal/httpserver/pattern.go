package httpserver

import (
	"errors"
	"regexp"
	"strings"
)

var (
	wildcard = regexp.MustCompile(`^\{(\w+)\}$`)
	// What a wildcard matches is safe in a URL and a header without escaping.
	wildcardValue = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._~-]{0,127}$`)
)

// Pattern is a path whose segments may be wildcards, as in /{slug}/mcp.
type Pattern struct {
	text string
	// segments is nil for a plain path.
	segments []string
}

// ParsePattern parses text, which must be a clean path.
func ParsePattern(text string) (Pattern, error) {
	p := Pattern{text: strings.TrimSuffix(text, "/")}
	if !strings.ContainsAny(text, "{}") {
		return p, nil
	}
	p.segments = strings.Split(p.text, "/")
	for _, segment := range p.segments {
		if strings.ContainsAny(segment, "{}") && (!wildcard.MatchString(segment) || strings.Count(text, segment) > 1) {
			return p, errors.New("a wildcard must be a whole segment with a name of its own, as in /{slug}/mcp")
		}
	}
	return p, nil
}

// String returns the pattern without a trailing slash.
func (p Pattern) String() string { return p.text }

// Varies reports whether the pattern has wildcards.
func (p Pattern) Varies() bool { return p.segments != nil }

// Match reports whether path matches the pattern, ignoring a trailing slash, and returns
// the values of the wildcards.
func (p Pattern) Match(path string) (values map[string]string, ok bool) {
	path = strings.TrimSuffix(path, "/")
	if !p.Varies() {
		return nil, path == p.text
	}
	parts := strings.SplitN(path, "/", len(p.segments)+1)
	if len(parts) != len(p.segments) {
		return nil, false
	}
	values = map[string]string{}
	for i, segment := range p.segments {
		if strings.HasPrefix(segment, "{") && wildcardValue.MatchString(parts[i]) {
			values[strings.Trim(segment, "{}")] = parts[i]
		} else if strings.HasPrefix(segment, "{") || segment != parts[i] {
			return nil, false
		}
	}
	return values, true
}
