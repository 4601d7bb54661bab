package auth

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/tenant"
)

// FuzzClaims holds that whatever claims are admitted give a caller who is safe to act on.
func FuzzClaims(f *testing.F) {
	for _, seed := range []string{
		`{"exp":4e9,"aud":"api","cid":"c","tid":"acme","scp":"a  b a"}`,
		`{"exp":1e999,"aud":["api"],"azp":"c","sub":"u","org":{"id":"../a"},"roles":{"admin":{}},"scope":["a b",1,""]}`,
		`{"exp":"4e9","aud":"api","cid":"c"}`, `{"EXP":4e9,"aud":"api","cid":"c","sub":7}`, `{"exp":4e9,"nbf":-1e300,"aud":"api","appid":"c","org":[]}`, `null`,
	} {
		f.Add([]byte(seed))
	}
	rules := TokenRules{ClaimMapping: ClaimMapping{TenantClaim: "org.id", RoleScopes: map[string][]string{"admin": {"a"}}}}.compile(new(settings.Problems))
	rules.audiences = []string{"api"}
	now := time.Unix(2e9, 0)
	f.Fuzz(func(t *testing.T, payload []byte) {
		claims, err := parseClaims(payload)
		if err != nil {
			return
		}
		caller, err := rules.admit(claims, payload, now)
		if err != nil {
			if !errors.Is(err, ErrUnauthorized) {
				t.Fatalf("refused with %v", err)
			}
			return
		}
		expires, _ := claims["exp"].(float64)
		unique := slices.Compact(slices.Sorted(slices.Values(caller.Scopes)))
		if expires < 2e9-10 || !strings.Contains(fmt.Sprint(claims["aud"]), "api") || caller.ClientID == "" || caller.Subject == "" ||
			caller.TenantID != "" && tenant.Validate(caller.TenantID) != nil || len(unique) != len(caller.Scopes) || slices.Contains(unique, "") {
			t.Fatalf("admitted %+v", caller)
		}
	})
}
