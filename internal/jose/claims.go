package jose

import (
	"encoding/json"
	"strings"
	"time"
)

// Registered is the claims of RFC 7519 section 4.1. One of the wrong type counts as absent.
type Registered struct {
	Issuer, Subject, ID string
	Audiences           []string
	Expires, NotBefore  time.Time
}

// Registered reads the token's claims, whether or not its signature has been checked.
func (t *Token) Registered() (r Registered) {
	var claims map[string]any
	_ = json.Unmarshal(t.Payload, &claims) // What cannot be read is absent.
	r.Issuer, _ = claims["iss"].(string)
	r.Subject, _ = claims["sub"].(string)
	r.ID, _ = claims["jti"].(string)
	audiences, isList := claims["aud"].([]any)
	if !isList {
		audiences = []any{claims["aud"]}
	}
	for _, audience := range audiences {
		if text, ok := audience.(string); ok {
			r.Audiences = append(r.Audiences, text)
		}
	}
	r.Expires, r.NotBefore = numericDate(claims["exp"]), numericDate(claims["nbf"])
	return r
}

// Peek returns what a token says of itself, and the zero value for an opaque
// one. It is fit for routing or timing a refresh, never for letting anyone in.
func Peek(compact string) Registered {
	token, err := Parse(compact)
	if err != nil {
		return Registered{}
	}
	return token.Registered()
}

func numericDate(claim any) time.Time {
	const farFuture = 1 << 37
	if seconds, ok := claim.(float64); ok {
		return time.Unix(int64(min(max(seconds, 0), farFuture)), 0)
	}
	return time.Time{}
}

// ValidAt is false for a token that never expires.
func (r Registered) ValidAt(now time.Time, leeway time.Duration) bool {
	return now.Before(r.Expires.Add(leeway)) && !now.Add(leeway).Before(r.NotBefore)
}

// FindClaim returns the claim with this very name or else, since names such as URLs
// have dots of their own, at any way of reading its dots as a path.
func FindClaim(claims map[string]any, name string) any {
	if value, ok := claims[name]; ok {
		return value
	}
	for i := strings.LastIndexByte(name, '.'); i > 0; i = strings.LastIndexByte(name[:i], '.') {
		if nested, ok := claims[name[:i]].(map[string]any); ok {
			if value := FindClaim(nested, name[i+1:]); value != nil {
				return value
			}
		}
	}
	return nil
}
