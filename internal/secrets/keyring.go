package secrets

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
)

const (
	keyBytes = 32
	// format begins every sealed text.
	format = "1."
)

// ErrBroken means that a sealed text was modified, has a different binding, or was sealed
// with a key that is not in the ring.
var ErrBroken = errors.New("the seal is broken, or its key is not among MCP_ENCRYPTION_KEYS")

// KeyRing encrypts with its first key and decrypts with any of its keys, which allows key rotation.
type KeyRing []cipher.AEAD

// NewKey returns a random key in the format that NewKeyRing accepts.
func NewKey() string {
	key := make([]byte, keyBytes)
	_, _ = rand.Read(key) // It never fails.
	return base64.StdEncoding.EncodeToString(key)
}

// NewKeyRing returns a ring of the given base64-encoded 32-byte keys. If keys is empty, it
// generates a key that lasts as long as the process.
func NewKeyRing(keys []string) (KeyRing, error) {
	if len(keys) == 0 {
		keys = []string{NewKey()}
	}
	ring := make(KeyRing, len(keys))
	for i, text := range keys {
		key, err := base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/", "=", "").Replace(text))
		if err != nil || len(key) != keyBytes {
			return nil, fmt.Errorf("key %d is not %d bytes in base64; make one with `mcpguard keygen` or `openssl rand -base64 32`", i+1, keyBytes)
		}
		block, err := aes.NewCipher(key)
		if err == nil {
			ring[i], err = cipher.NewGCMWithRandomNonce(block)
		}
		if err != nil {
			return nil, err
		}
	}
	return ring, nil
}

// Seal encrypts plain so that it opens only with the same binding.
func (r KeyRing) Seal(plain []byte, binding string) string {
	box := r[0].Seal(nil, nil, plain, []byte(binding)) //nolint:gosec // This AEAD makes its own nonce.
	return format + base64.RawURLEncoding.EncodeToString(box)
}

// Open reverses Seal.
func (r KeyRing) Open(sealed, binding string) ([]byte, error) {
	text, ok := strings.CutPrefix(sealed, format)
	box, err := base64.RawURLEncoding.Strict().DecodeString(text)
	if !ok || err != nil {
		return nil, ErrBroken
	}
	for _, key := range r {
		if plain, err := key.Open(nil, nil, box, []byte(binding)); err == nil {
			return plain, nil
		}
	}
	return nil, ErrBroken
}

type keysKey struct{}

// NewContext returns a context that carries keys.
func NewContext(ctx context.Context, keys KeyRing) context.Context {
	return context.WithValue(ctx, keysKey{}, keys)
}

// KeysFrom returns the context's keys, or else a new key.
func KeysFrom(ctx context.Context) KeyRing {
	keys, ok := ctx.Value(keysKey{}).(KeyRing)
	if !ok {
		keys, _ = NewKeyRing(nil) // Only a given key can be malformed.
	}
	return keys
}
