package auth_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
)

func TestClaimRules(t *testing.T) {
	eachStrategy(t, func(_ *testing.T, b *bench, sign func(object) string) {
		for want, cases := range map[auth.Reason][]object{
			accepted: {
				{"exp": b.in(-3 * time.Second)}, {"nbf": b.in(8 * time.Second)}, {"exp": 1e300}, {"aud": []any{1, "x", audience}},
			},
			invalid: {
				{"exp": nil}, {"exp": 0}, {"exp": -1e300}, {"exp": "9999999999"}, {"exp": b.in(-11 * time.Second)},
				{"nbf": b.in(20 * time.Second)}, {"nbf": 1e300}, {"nbf": "0"},
				{"aud": nil}, {"aud": "x"}, {"aud": []string{}}, {"aud": audience + "/"},
				{"cid": nil}, {"cid": ""}, {"cid": 7}, {"cid": nil, "CID": "app"}, {"sub": 7},
				{"cnf": object{"jkt": "thumbprint"}},
			},
		} {
			for _, changes := range cases {
				b.expect(fmt.Sprint(changes), sign(changes), want)
			}
		}
	})
}

func TestLeewayIsSettable(t *testing.T) {
	for leeway, want := range map[time.Duration]auth.Reason{0: invalid, time.Minute: accepted} {
		b := jwtBench(t, auth.JWTConfig{TokenRules: auth.TokenRules{Leeway: &leeway}})
		for _, off := range []time.Duration{5 * time.Second, 30 * time.Second} {
			b.expect("exp", b.hs256(object{"exp": b.in(-off)}), want)
			b.expect("nbf", b.hs256(object{"nbf": b.in(off)}), want)
		}
	}
}

func TestCachedTokenExpiresAtExp(t *testing.T) {
	eachStrategy(t, func(_ *testing.T, b *bench, sign func(object) string) {
		token := sign(object{"exp": b.in(time.Minute)})
		b.expect("fresh", token, accepted)
		b.expect("cached", token, accepted)
		b.time.Advance(70 * time.Second)
		b.expect("expired", token, invalid)
	})
}

func TestResourceIdentifier(t *testing.T) {
	b := jwtBench(t, auth.JWTConfig{TokenRules: auth.TokenRules{Resource: audience + "/"}})
	for want, cases := range map[auth.Reason][]object{
		accepted:                 {{}, {"aud": "HTTPS://MCP.test:443/mcp"}, {"aud": "x", "resource": []string{"y", audience}}},
		auth.ReasonWrongResource: {{"aud": nil}, {"aud": audience + "2"}, {"aud": "https://mcp.test/MCP"}, {"resource": "x"}, {"resource": 7}},
	} {
		for _, changes := range cases {
			token := b.hs256(changes)
			b.expect(fmt.Sprint(changes), token, want)
			b.expect(fmt.Sprint(changes, " again"), token, want)
		}
	}
}
