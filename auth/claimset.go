package auth

import (
	"encoding/json"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/mcpguard-go/mcpguard/internal/jose"
)

// maxUnixSeconds is the end of the year 9999. Later times overflow elsewhere, and in
// practice mean "never".
const maxUnixSeconds = 253402300799

// claimSet maps case-sensitive claim names to their values.
type claimSet map[string]any

func parseClaims(payload []byte) (claimSet, error) {
	var claims claimSet
	// RFC 7519 section 7.2 requires UTF-8. Unmarshal would replace invalid bytes, which
	// could make two different subjects equal.
	if !utf8.Valid(payload) || json.Unmarshal(payload, &claims) != nil || claims == nil {
		return nil, invalidToken("the token's claims are not a JSON object", nil)
	}
	return claims, nil
}

// text returns the first of the named claims that is a non-empty string.
func (c claimSet) text(names ...string) string {
	for _, name := range names {
		if value, _ := c[name].(string); value != "" {
			return value
		}
	}
	return ""
}

// time reads a NumericDate (RFC 7519 section 2). It is zero when the claim is absent.
func (c claimSet) time(name string) (time.Time, error) {
	switch seconds := c[name].(type) {
	case nil:
		return time.Time{}, nil
	case float64:
		return time.UnixMilli(int64(min(max(seconds, 0), maxUnixSeconds) * 1000)), nil
	}
	return time.Time{}, invalidToken(fmt.Sprintf("the token's %s claim is not a number", name), nil)
}

// claimStrings returns a claim that is a string, or the strings in one that is an array.
func claimStrings(claim any) []string {
	switch value := claim.(type) {
	case string:
		return []string{value}
	case []any:
		var found []string
		for _, item := range value {
			if text, ok := item.(string); ok {
				found = append(found, text)
			}
		}
		return found
	}
	return nil
}

func (c claimSet) find(name string) any { return jose.FindClaim(c, name) }
