package authserver

import (
	"bytes"
	"cmp"
	"encoding/json"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/mcpguard-go/mcpguard/internal/jose"
)

// claimSet keeps numbers as json.Number, because two long IDs could round to the same float.
type claimSet map[string]any

func decodeClaims(text []byte) (claims claimSet, err error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	err = decoder.Decode(&claims)
	return claims, err
}

func (u *upstream) subjectClaim() string { return cmp.Or(u.config.SubjectClaim, "sub") }

var wholeNumber = regexp.MustCompile(`^[0-9]+$`)

// subjectIn returns "" unless claims name a user.
func (u *upstream) subjectIn(claims claimSet) string {
	// Anyone can enter any e-mail address, so only a verified one identifies a user.
	if u.subjectClaim() == "email" {
		return u.emailIn(claims)
	}
	switch subject := jose.FindClaim(claims, u.subjectClaim()).(type) {
	case string:
		// Decoding replaces all invalid UTF-8 with RuneError, so different subjects could become equal.
		if !strings.ContainsRune(subject, utf8.RuneError) {
			return subject
		}
	case json.Number:
		return wholeNumber.FindString(subject.String())
	}
	return ""
}

// isTrue reports whether a claim is true, including the strings and numbers that Cognito and Entra send.
func isTrue(claim any) bool {
	return claim == true || claim == "true" || claim == "1" || claim == json.Number("1")
}

// emailVerifiedClaim returns the claim that marks "email" as verified. Entra lets users put any
// address in "email".
func (u *upstream) emailVerifiedClaim() string {
	if u.preset.entra {
		return "xms_edov"
	}
	return "email_verified"
}

// emailIn returns the address that the provider has verified, or "".
func (u *upstream) emailIn(claims claimSet) string {
	if email, _ := claims["email"].(string); email != "" && (isTrue(claims[u.emailVerifiedClaim()]) || isTrue(claims["email_verified"])) {
		return email
	}
	if !u.preset.entra {
		return ""
	}
	verified := claims["verified_primary_email"]
	if list, _ := verified.([]any); len(list) > 0 {
		verified = list[0]
	}
	email, _ := verified.(string)
	return email
}

func (u *upstream) emailHint() string {
	if u.preset.entra {
		return "add the optional claims email and xms_edov, or verified_primary_email, to the ID token of the app registration"
	}
	return "the provider sent no email with email_verified true"
}
