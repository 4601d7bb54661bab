package jose

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/lestrrat-go/jwx/v2/jwk"
)

const (
	maxKeys = 100
	// Shorter RSA keys can be broken; longer ones make each check expensive.
	minRSABits, maxRSABits = 2048, 8192
	// A token without a key ID is tried against this many keys at most.
	maxTrials = 10
)

var rsaAlgorithms = []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"}

var curveAlgorithms = map[string][]string{"P-256": {"ES256"}, "P-384": {"ES384"}, "P-521": {"ES512"}}

// AsymmetricAlgorithms returns every algorithm that a key set's keys can verify.
func AsymmetricAlgorithms() []string {
	return slices.Concat(rsaAlgorithms, []string{"ES256", "ES384", "ES512", "EdDSA"})
}

// Key is a public key that verifies signatures.
type Key struct {
	id         string
	thumbprint string
	algorithms []string
	public     crypto.PublicKey
}

// Suits reports whether the key may verify signatures made with algorithm.
func (k *Key) Suits(algorithm string) bool { return slices.Contains(k.algorithms, algorithm) }

// KeySet is the usable part of a JWK set.
type KeySet []*Key

// ParseKeySet reads a JWK set. Symmetric, weak, unknown and encryption keys are left out.
func ParseKeySet(data []byte) (KeySet, error) {
	var document struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if json.Unmarshal(data, &document) != nil || document.Keys == nil {
		return nil, errors.New(`not a key set: want a JSON object with a "keys" array`)
	}
	if len(document.Keys) > maxKeys {
		return nil, fmt.Errorf("the key set has %d keys; the limit is %d", len(document.Keys), maxKeys)
	}
	var set KeySet
	for _, raw := range document.Keys {
		if key := parseKey(raw); key != nil {
			set = append(set, key)
		}
	}
	return set, nil
}

func parseKey(raw []byte) *Key {
	parsed, err := jwk.ParseKey(raw)
	if err != nil || !forVerifying(parsed) {
		return nil
	}
	key := &Key{id: parsed.KeyID()}
	if parsed.Raw(&key.public) != nil {
		return nil
	}
	switch public := key.public.(type) {
	case *rsa.PublicKey:
		if bits := public.N.BitLen(); minRSABits <= bits && bits <= maxRSABits {
			key.algorithms = rsaAlgorithms
		}
	case *ecdsa.PublicKey:
		// Bytes checks that the point is on the curve. Thumbprint panics on an oversized one.
		if _, err := public.Bytes(); err == nil {
			key.algorithms = curveAlgorithms[public.Params().Name]
		}
	case ed25519.PublicKey:
		if len(public) == ed25519.PublicKeySize {
			key.algorithms = []string{"EdDSA"}
		}
	}
	if declared := parsed.Algorithm().String(); declared != "" {
		if !key.Suits(declared) {
			return nil
		}
		key.algorithms = []string{declared}
	}
	if key.algorithms == nil {
		return nil
	}
	thumbprint, err := parsed.Thumbprint(crypto.SHA256)
	if err != nil {
		return nil
	}
	key.thumbprint = string(thumbprint)
	return key
}

func forVerifying(key jwk.Key) bool {
	use := key.KeyUsage()
	operations := key.KeyOps()
	return (use == "" || use == "sig") && (len(operations) == 0 || slices.Contains(operations, jwk.KeyOpVerify))
}

// Signer returns the key that signed token, or nil. named reports whether the
// set has a key with the token's key ID.
func (s KeySet) Signer(token *Token) (signer *Key, named bool) {
	trials := 0
	for _, key := range s {
		if token.KeyID != "" {
			if key.id != token.KeyID {
				continue
			}
			named = true
		}
		if !key.Suits(token.Algorithm) {
			continue
		}
		if token.SignedBy(key) {
			return key, named
		}
		trials++
		if trials == maxTrials {
			break
		}
	}
	return nil, named
}

// Holds reports whether key, which may come from an earlier fetch, is in the set unchanged.
func (s KeySet) Holds(key *Key) bool {
	return slices.ContainsFunc(s, func(k *Key) bool {
		return k.id == key.id && k.thumbprint == key.thumbprint && slices.Equal(k.algorithms, key.algorithms)
	})
}

// PublicJWK returns a public key as one member of a JWK set.
func PublicJWK(keyID string, public crypto.PublicKey) (json.RawMessage, error) {
	key, err := jwk.FromRaw(public)
	if err != nil {
		return nil, err
	}
	if err := key.Set(jwk.KeyIDKey, keyID); err != nil {
		return nil, err
	}
	return json.Marshal(key)
}
