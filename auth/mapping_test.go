package auth_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/tenant"
)

func TestClaimsBecomeTheCaller(t *testing.T) {
	b := jwtBench(t, auth.JWTConfig{})
	for want, changes := range map[string]object{
		`app ann []`:                {"sub": "ann", "client_id": "b"},
		`b b []`:                    {"cid": "", "client_id": "b", "azp": "c"},
		`c c []`:                    {"cid": nil, "azp": "c", "appid": "d"},
		`d d []`:                    {"cid": nil, "appid": "d", "sub": ""},
		`app app ["b" "a" "c" "d"]`: {"scp": " b  a", "scope": []any{"a", 1, "", "c"}, "mcp_tool_scopes": "d b"},
		`app app ["a b"]`:           {"scp": []string{"a b"}, "scope": 7},
	} {
		who := b.expect(want, b.hs256(changes), accepted)
		if got := fmt.Sprintf("%s %s %q", who.ClientID, who.Subject, who.Scopes); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	token := b.hs256(object{"exp": 9e9, "email": "ann@acme.test"})
	who := b.expect("details", token, accepted)
	var raw struct{ Email string }
	if who.Claims.Decode(&raw) != nil || raw.Email != "ann@acme.test" || who.Issuer != b.url || who.ExpiresAt.Unix() != 9e9 || who.Token.Reveal() != token {
		t.Errorf("got %+v", who)
	}
}

func TestInvalidTenantClaimGivesCallerWithTenantError(t *testing.T) {
	b := jwtBench(t, auth.JWTConfig{})
	for want, tid := range map[string]any{"acme<nil>": "acme", "no tid claim": nil, "not a string": 7, "'..'": "a..b"} {
		who := b.expect(want, b.hs256(object{"tid": tid}), accepted)
		id, err := tenant.FromContext(auth.NewContext(b.ctx, who))
		if got := id + fmt.Sprint(err); !strings.Contains(got, want) || who.TenantID != id {
			t.Errorf("tid %v: got %q, want %q", tid, got, want)
		}
	}
}

func TestClaimMapping(t *testing.T) {
	admin := map[string][]string{"admin": {"write"}}
	for want, c := range map[string]struct {
		mapping auth.ClaimMapping
		claims  object
	}{
		"nested []":    {auth.ClaimMapping{TenantClaim: "a.b.c"}, object{"a.b": object{}, "a": object{"b": object{"c": "nested"}}}},
		"url []":       {auth.ClaimMapping{TenantClaim: "https://a.test/org"}, object{"https://a.test/org": "url"}},
		"below []":     {auth.ClaimMapping{TenantClaim: "https://a.test/org.id"}, object{"https://a.test/org": object{"id": "below"}}},
		"fixed []":     {auth.ClaimMapping{FixedTenant: "fixed"}, object{"tid": "other"}},
		" []":          {auth.ClaimMapping{TenantClaim: "org"}, object{"tid": "other", "roles": "admin"}},
		" [a b]":       {auth.ClaimMapping{ScopeClaims: []string{"x.y"}, ScopePrefix: "api://app/"}, object{"scp": "api://app/a", "x": object{"y": "b"}}},
		" [write]":     {auth.ClaimMapping{RoleScopes: admin}, object{"groups": []string{"admin", "read"}}},
		"flag [write]": {auth.ClaimMapping{RoleScopes: admin}, object{"tid": "flag", "roles": object{"admin": true}}},
		"off []":       {auth.ClaimMapping{RoleScopes: admin}, object{"tid": "off", "roles": object{"admin": false}}},
	} {
		b := jwtBench(t, auth.JWTConfig{TokenRules: auth.TokenRules{ClaimMapping: c.mapping}})
		who := b.expect(want, b.hs256(c.claims), accepted)
		if got := fmt.Sprintf("%s %v", who.TenantID, who.Scopes); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
