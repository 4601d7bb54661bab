package doctor

import (
	"net/http"
	"regexp"
	"strings"
)

// Challenge is the parameters of a Bearer challenge, by their names in lower case.
type Challenge map[string]string

var (
	// An item is a scheme alone, or a name with a quoted or a bare value (RFC 9110 section 11.6.1).
	challengeItem = regexp.MustCompile(`([^\s,="]+)(\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?`)
	quotedPair    = regexp.MustCompile(`\\(.)`)
)

// ParseChallenge returns the first Bearer challenge in header, or nil.
func ParseChallenge(header http.Header) Challenge {
	var found Challenge
	for _, item := range challengeItem.FindAllStringSubmatch(strings.Join(header.Values("WWW-Authenticate"), ", "), -1) {
		name := strings.ToLower(item[1])
		isScheme := item[2] == ""
		switch {
		case isScheme && found != nil:
			return found
		case isScheme && name == "bearer":
			found = Challenge{}
		case found != nil:
			found[name] = quotedPair.ReplaceAllString(item[3], "$1") + item[4]
		}
	}
	return found
}
