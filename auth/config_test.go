package auth_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
)

func TestAllConfigErrorsAreReportedTogether(t *testing.T) {
	jwt := func(c auth.JWTConfig) error { _, err := auth.NewJWT(c); return err }
	oauth := func(c auth.OAuthConfig) error { _, err := auth.NewOAuth(c); return err }
	leeway := func(d time.Duration) auth.TokenRules { return auth.TokenRules{Leeway: &d} }
	for want, err := range map[string]error{
		"MCP_AUTH_SECRET_KEY":                             jwt(auth.JWTConfig{Secret: strings.Repeat("é", 31)}),
		"MCP_AUTH_SECRET_KEY MCP_AUTH_LEEWAY":             jwt(auth.JWTConfig{TokenRules: leeway(-1)}),
		"OAUTH_ISSUER_URL OAUTH_AUDIENCE MCP_AUTH_LEEWAY": oauth(auth.OAuthConfig{TokenRules: leeway(time.Hour)}),
		"OAUTH_ISSUER_URL OAUTH_JWKS_URI OAUTH_AUDIENCE":  oauth(auth.OAuthConfig{Issuer: "http://a.test", JWKSURI: "http://a.test/k", Audiences: []string{""}}),
		"OAUTH_ISSUER_URL":                                oauth(auth.OAuthConfig{Issuer: "https://a.test?p=1", Audiences: []string{"a"}}),
	} {
		var named []string
		for line := range strings.Lines(fmt.Sprint(err)) {
			name, _, _ := strings.Cut(line, ":")
			named = append(named, name)
		}
		if strings.Join(named, " ") != want {
			t.Errorf("want mistakes in %s, got:\n%v", want, err)
		}
	}
}

func TestAuthorizationServersAreURLs(t *testing.T) {
	const issuer = "https://id.test"
	got := fmt.Sprint(
		must(auth.NewJWT(auth.JWTConfig{Secret: secret, Issuer: "me"})).AuthorizationServers(),
		must(auth.NewJWT(auth.JWTConfig{Secret: secret, Issuer: issuer})).AuthorizationServers(),
		must(auth.NewOAuth(auth.OAuthConfig{Issuer: issuer, Audiences: []string{"a"}})).AuthorizationServers())
	if got != "[] [https://id.test] [https://id.test]" {
		t.Error(got)
	}
}
