// Package secrets generates the credentials that the library issues, hashes them for
// storage, and encrypts stored values with AES-GCM.
package secrets

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"slices"
	"strings"
)

// Each kind of credential has a prefix, for people and for secret scanners.
const (
	AppKey       = "mgk_"
	AccessToken  = "mga_"
	RefreshToken = "mgr_"
	Code         = "mgc_"
	ClientSecret = "mgs_"
)

// IsOurs reports whether token has the prefix of a credential that this library issues.
// Such a token must never be sent to an identity provider.
func IsOurs(token string) bool {
	prefixes := []string{AppKey, AccessToken, RefreshToken, Code, ClientSecret}
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(token, prefix) })
}

// MaxClientIDBytes bounds the IDs that the authorization server gives to clients.
const MaxClientIDBytes = 1536

// Length is the length of the string that Random returns.
const Length = 43

// Random returns 256 random bits as URL-safe text.
func Random() string {
	var secret [32]byte
	_, _ = rand.Read(secret[:]) // It never fails.
	return base64.RawURLEncoding.EncodeToString(secret[:])
}

// Hash returns the value to store in place of secret. Secrets are random, so a fast hash
// is sufficient.
func Hash(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// Matches reports, in constant time, whether hash is that of secret.
func Matches(secret, hash string) bool {
	return subtle.ConstantTimeCompare([]byte(Hash(secret)), []byte(hash)) == 1
}

// WellFormed reports whether text consists of exactly length URL-safe characters, and so
// is safe to use in a store key.
func WellFormed(text string, length int) bool {
	return len(text) == length && !strings.ContainsFunc(text, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '-' && r != '_'
	})
}
