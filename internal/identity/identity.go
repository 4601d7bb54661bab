// Package identity reads a request's caller without copying it, and derives the stable
// identifiers under which a caller owns sessions, tasks and state.
package identity

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/ctxkey"
)

// TagLength is the length of what Tag returns.
const TagLength = 22

// Caller returns the context's caller, or nil. The result must not be modified.
func Caller(ctx context.Context) *auth.Context {
	c, _ := ctx.Value(ctxkey.Caller{}).(*auth.Context)
	return c
}

// Local returns the caller that is used on stdio and with authentication off.
func Local() auth.Context {
	local, _ := auth.None{}.Authenticate(nil) // It reads no request and never fails.
	return local
}

// Identity is what stays the same about a caller when its token is refreshed.
type Identity [6]string

// Of returns c's identity. Anonymous callers, for whom c is nil, share one.
func Of(c *auth.Context) Identity {
	if c == nil {
		return Identity{}
	}
	return Identity{string(c.Kind), c.Namespace, c.Issuer, c.TenantID, c.Subject, c.Target}
}

// Owner returns c's identity as a Tag. It identifies the owner of sessions, tasks and request state.
func Owner(c *auth.Context) string {
	if c == nil {
		return Tag()
	}
	identity := Of(c)
	return Tag(identity[:]...)
}

// Tag hashes parts into a URL-safe name that no other list of parts has.
// Stored keys are made of tags, so its result must never change.
func Tag(parts ...string) string {
	input := make([]byte, 0, 256)
	for _, part := range parts {
		input = append(binary.AppendUvarint(input, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(input)
	var tag [TagLength]byte
	base64.RawURLEncoding.Encode(tag[:], sum[:16])
	return string(tag[:])
}

// Namespace returns the namespace that the context's tenant belongs to.
func Namespace(ctx context.Context) string {
	if c := Caller(ctx); c != nil {
		return c.Namespace
	}
	return auth.MainNamespace
}
