package jose

import (
	"encoding/json"
	"strings"
	"time"
)

// Registered holds the registered claims of RFC 7519 section 4.1. A claim of the wrong
// type counts as absent.
type Registered struct {
	Issuer, Subject, ID string
	Audiences           []string
	Expires, NotBefore  time.Time
}

// Registered reads the token's claims, whether or not its signature has been checked.
func (t *Token) Registered() (r Registered) {
	var claims map[string]any
	_ = json.Unmarshal(t.Payload, &claims) // A payload that cannot be decoded has no claims.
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
	r.Expires = numericDate(claims["exp"])
	r.NotBefore = numericDate(claims["nbf"])
	return r
}

// Peek returns a token's claims without verifying it, or the zero value for an opaque
// token. Use it for routing or to schedule a refresh, never for authentication.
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

// ValidAt reports whether now is between nbf and exp, allowing for leeway. It returns
// false for a token without exp.
func (r Registered) ValidAt(now time.Time, leeway time.Duration) bool {
	return now.Before(r.Expires.Add(leeway)) && !now.Add(leeway).Before(r.NotBefore)
}

// FindClaim returns the claim with exactly this name, or else treats name as a dotted
// path. It tries every way of splitting the path, because claim names such as URLs contain
// dots themselves.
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
