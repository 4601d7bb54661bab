// Package jose signs and verifies compact JSON Web Signatures.
//
// It is the only package that imports jwx, and shows none of jwx's types, so
// that a move to another major version of jwx changes this package alone.
package jose

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jws"
)

// HS256 is the one symmetric algorithm in use.
const HS256 = "HS256"

// encoding is strict, so that each token has exactly one valid encoding.
var encoding = base64.RawURLEncoding.Strict()

var errMalformed = errors.New("not a signed JWT")

// Token is a parsed JWS whose signature has not been checked.
type Token struct {
	Algorithm string
	KeyID     string
	Payload   []byte

	signed    []byte
	signature []byte
}

type header struct {
	Algorithm string `json:"alg"`
	KeyID     string `json:"kid,omitempty"`
	Type      string `json:"typ,omitempty"`
}

// Parse splits and decodes a compact JWS. Keys that the header carries or points to are ignored.
//
// jwx's parser is not used because it also accepts padded and non-URL base64, so one token
// could have several encodings.
func Parse(compact string) (*Token, error) {
	parts := strings.SplitN(compact, ".", 4)
	// Even a strict decoder skips line breaks.
	if len(parts) != 3 || strings.ContainsAny(compact, "\r\n") {
		return nil, errMalformed
	}
	var decoded [3][]byte
	for i, part := range parts {
		var err error
		decoded[i], err = encoding.DecodeString(part)
		if err != nil {
			return nil, errMalformed
		}
	}
	h, err := parseHeader(decoded[0])
	if err != nil {
		return nil, err
	}
	return &Token{
		Algorithm: h.Algorithm,
		KeyID:     h.KeyID,
		Payload:   decoded[1],
		signed:    []byte(compact[:len(parts[0])+1+len(parts[1])]),
		signature: decoded[2],
	}, nil
}

// parseHeader decodes into a map, because header names are case-sensitive (RFC 7515
// section 5.3) and encoding/json matches struct fields without regard to case.
func parseHeader(data []byte) (header, error) {
	var fields map[string]any
	if json.Unmarshal(data, &fields) != nil {
		return header{}, errMalformed
	}
	algorithm, _ := fields["alg"].(string)
	keyID, isText := fields["kid"].(string)
	if algorithm == "" || !isText && fields["kid"] != nil {
		return header{}, errMalformed
	}
	if _, listed := fields["crit"]; listed {
		// RFC 7515 section 4.1.11: extensions that we do not know make the token invalid.
		return header{}, errors.New("the header lists critical extensions")
	}
	return header{Algorithm: algorithm, KeyID: keyID}, nil
}

// SignedWithSecret reports whether the token is an HS256 signature under secret.
func (t *Token) SignedWithSecret(secret []byte) bool {
	return t.Algorithm == HS256 && t.verify(secret)
}

// SignedBy reports whether key made the token's signature.
func (t *Token) SignedBy(key *Key) bool {
	return key.Suits(t.Algorithm) && t.verify(key.public)
}

func (t *Token) verify(key any) bool {
	verifier, err := jws.NewVerifier(jwa.SignatureAlgorithm(t.Algorithm))
	return err == nil && verifier.Verify(t.signed, t.signature, key) == nil
}

// Sign returns claims as a compact JWS. key is a []byte for HS256, or a private key.
func Sign(algorithm, keyID string, key, claims any) (string, error) {
	head, err := json.Marshal(header{Algorithm: algorithm, KeyID: keyID, Type: "JWT"})
	if err != nil {
		return "", err
	}
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", fmt.Errorf("encode claims: %w", err)
	}
	signer, err := jws.NewSigner(jwa.SignatureAlgorithm(algorithm))
	if err != nil {
		return "", err
	}
	signed := encoding.EncodeToString(head) + "." + encoding.EncodeToString(payload)
	signature, err := signer.Sign([]byte(signed), key)
	if err != nil {
		return "", err
	}
	return signed + "." + encoding.EncodeToString(signature), nil
}
