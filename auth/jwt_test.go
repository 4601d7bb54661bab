package auth_test

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

func TestJWTSignatureAndIssuer(t *testing.T) {
	b := jwtBench(t, auth.JWTConfig{Issuer: "me"})
	mine := object{"iss": "me", "aud": nil}
	b.expect("good", b.hs256(mine), accepted)
	b.expect("another issuer", b.hs256(nil), invalid)
	b.expect("another secret", must(jose.Sign("HS256", "", []byte(secret+"x"), b.claims(mine))), invalid)
	b = jwtBench(t, auth.JWTConfig{})
	b.expect("any issuer", b.hs256(nil), accepted)
	b.expect("HS512", must(jose.Sign("HS512", "", []byte(secret), b.claims(nil))), invalid)
	b.expect("ES256", b.es256("", b.key, nil), invalid)
	b.expect("none", b.unsigned(), invalid)
	for _, payload := range []string{`null`, `[]`, `{"exp":9e9,"cid":"app","sub":"a` + "\xff" + `"}`} {
		b.expect(payload, must(jose.Sign("HS256", "", []byte(secret), json.RawMessage(payload))), invalid)
	}
}

func TestMintedTokenPassesAllConfiguredChecks(t *testing.T) {
	b := jwtBench(t, auth.JWTConfig{Issuer: "me", Audience: "you", TokenRules: auth.TokenRules{Resource: audience}})
	strategy := b.strategy.(*auth.JWT)
	token := must(strategy.Mint(auth.Context{ClientID: "app", Subject: "ann", TenantID: "acme", Scopes: []string{"a"}}, time.Hour))
	if who := b.expect("minted", token, accepted); fmt.Sprint(who.Subject, who.Scopes, who.TenantID) != "ann[a]acme" {
		t.Errorf("got %+v", who)
	}
	if _, err := strategy.Mint(auth.Context{}, time.Hour); err == nil {
		t.Error("minted a token without a client")
	}
}
