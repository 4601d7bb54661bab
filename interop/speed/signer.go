package main

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"math/big"
	"slices"
)

const modulusBits, primeCount, publicExponent = 2048, 8, 65537

// digestInfo names SHA-256 in a signature (RFC 8017, section 9.2).
const digestInfo = "\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20"

// signer makes RS256 signatures quickly enough that no token need be used
// twice. Its modulus has eight small primes, which makes the key unfit for real
// use, but costs a verifier the same as any other of 2,048 bits.
type signer struct {
	public  rsa.PublicKey
	factors []factor
}

// factor is a prime, with its private exponent and its weight in the Chinese remainder sum.
type factor struct{ prime, exponent, weight *big.Int }

func newSigner() (*signer, error) {
	one := big.NewInt(1)
	e := big.NewInt(publicExponent)
	var factors []factor
	modulus := big.NewInt(1)
	for len(factors) < primeCount || modulus.BitLen() != modulusBits {
		if len(factors) == primeCount {
			modulus.Div(modulus, factors[0].prime)
			factors = factors[1:]
		}
		prime, err := rand.Prime(rand.Reader, modulusBits/primeCount)
		if err != nil {
			return nil, err
		}
		if exponent := new(big.Int).ModInverse(e, new(big.Int).Sub(prime, one)); exponent != nil {
			factors = append(factors, factor{prime, exponent, new(big.Int)})
			modulus.Mul(modulus, prime)
		}
	}
	for _, f := range factors {
		others := new(big.Int).Div(modulus, f.prime)
		f.weight.Mul(others, new(big.Int).ModInverse(others, f.prime))
	}
	return &signer{rsa.PublicKey{N: modulus, E: publicExponent}, factors}, nil
}

func (s *signer) sign(text string) []byte {
	const size = modulusBits / 8
	digest := sha256.Sum256([]byte(text))
	padding := bytes.Repeat([]byte{0xff}, size-3-len(digestInfo)-len(digest))
	var message, part, sum big.Int
	message.SetBytes(slices.Concat([]byte{0, 1}, padding, []byte{0}, []byte(digestInfo), digest[:]))
	for _, f := range s.factors {
		part.Exp(part.Mod(&message, f.prime), f.exponent, f.prime)
		sum.Add(&sum, part.Mul(&part, f.weight))
	}
	return sum.Mod(&sum, s.public.N).FillBytes(make([]byte, size))
}
