package state

import (
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// passwordPatterns find the passwords in a URL. url.Parse cannot do this, because the URLs
// that drivers quote in errors are the malformed ones.
var passwordPatterns = []*regexp.Regexp{
	regexp.MustCompile(`(?s)^//[^:]*:(.+)@`),
	regexp.MustCompile(`^//[^:]*:([^/?#]+)@`), // for a URL with another '@' after its host
	regexp.MustCompile(`(?i)(?:password|pwd)=([^&]+)`),
}

// hidePasswords redacts the passwords in address from a driver's error. address is a URL
// without its scheme.
func hidePasswords(err error, address string) error {
	var spellings []string
	for _, pattern := range passwordPatterns {
		for _, match := range pattern.FindAllStringSubmatch(address, -1) {
			spellings = append(spellings, spellingsOf(match[1])...)
		}
	}
	if len(spellings) == 0 {
		return err
	}
	if malformed, ok := errors.AsType[*url.Error](err); ok && malformed.Op == "parse" {
		// A parse error may quote part of the password, which the replacement below would miss.
		return errors.New("the URL is malformed; percent-encode any special characters in its password")
	}
	slices.SortFunc(spellings, func(a, b string) int { return len(b) - len(a) })
	message := err.Error()
	for _, spelling := range spellings {
		message = strings.ReplaceAll(message, spelling, "xxxxx")
	}
	return &redactedError{message, err}
}

func spellingsOf(password string) []string {
	quoted := strconv.Quote(password)
	spellings := []string{password, quoted[1 : len(quoted)-1]}
	for _, unescape := range []func(string) (string, error){url.PathUnescape, url.QueryUnescape} {
		if plain, err := unescape(password); err == nil {
			spellings = append(spellings, plain)
		}
	}
	return spellings
}

// redactedError supports errors.Is for its cause. It has no Unwrap method, so that a
// logger cannot reach the unredacted text.
type redactedError struct {
	message string
	cause   error
}

func (e *redactedError) Error() string        { return e.message }
func (e *redactedError) Is(target error) bool { return errors.Is(e.cause, target) }
