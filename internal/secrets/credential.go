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

// IsOurs reports whether token is of a kind that this library issues, and so must be shown to no provider.
func IsOurs(token string) bool {
	return slices.ContainsFunc([]string{AppKey, AccessToken, RefreshToken, Code, ClientSecret}, func(prefix string) bool { return strings.HasPrefix(token, prefix) })
}

// MaxClientIDBytes bounds the IDs that the authorization server gives to clients.
const MaxClientIDBytes = 1536

// Length is that of what Random returns.
const Length = 43

// Random returns 256 random bits as URL-safe text.
func Random() string {
	var secret [32]byte
	_, _ = rand.Read(secret[:]) // It never fails.
	return base64.RawURLEncoding.EncodeToString(secret[:])
}

// Hash is what is stored in place of a secret. Secrets are random, so a fast hash will do.
func Hash(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// Matches reports, in constant time, whether hash is that of secret.
func Matches(secret, hash string) bool {
	return subtle.ConstantTimeCompare([]byte(Hash(secret)), []byte(hash)) == 1
}

// WellFormed reports whether text has length URL-safe characters, and so is fit to be part of a key.
func WellFormed(text string, length int) bool {
	return len(text) == length && !strings.ContainsFunc(text, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '-' && r != '_'
	})
}
