package main

import (
	"strings"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

func TestAMintedTokenWorksAtAServerWithTheSameVariables(t *testing.T) {
	u := newUser(t, "MCP_AUTH_MODE=JWT", "MCP_AUTH_SECRET_KEY="+secret, "MCP_JWT_EXPECTED_ISSUER=me", "MCP_JWT_EXPECTED_AUDIENCE=notes")
	s, runs := guarded(t, mcpguard.ConfigFromEnv())
	out, all := u.run(exitFine, "token", "--scope", "read, b", "--scope=c", "--tenant", "acme", "--sub", "ann", "--ttl", "10m")
	token := strings.TrimSuffix(out, "\n")
	mcptest.Equal(t, all, token+"\n")

	mcptest.Lacks(t, u.piping("Authorization: Bearer "+token+"\r\n").says(exitFine, words("inspect"), "Subject    ann", "Scopes     read b c", "TenantID   acme"), token)
	out, _ = u.run(exitFine, "inspect", token, "--json")
	mcptest.Equal(t, decode[object](t, out)["tenant_id"], "acme")

	u.says(exitFault, words("doctor", s.URL), "FAULT    issuer")
	t.Setenv(tokenVariable, token)
	u.says(exitFine, words("doctor", s.URL), "warning  issuer", "ok       token")
	u.piping("piped-comes-first").says(exitFault, words("inspect"), "invalid_token")
	u.says(exitFine, words("call", s.URL, "echo", `{"text":"hi"}`), "echo hi")
	s.Advance(11 * time.Minute)
	u.says(exitFault, words("call", s.URL, "echo"), "has expired", "replace or unset "+tokenVariable)
	mcptest.Equal(t, runs.Load(), 1)
}

func TestTokenNeedsJWTSettings(t *testing.T) {
	for variable, want := range map[string]string{
		"MCP_AUTH_MODE=":            "MCP_AUTH_SECRET_KEY",
		"MCP_AUTH_SECRET_KEY=short": "mcpguard keygen",
		"MCP_AUTH_MODE=oauth":       "mcpguard login",
		"MCP_AUTH_MODE=none":        "only jwt and oauth",
		"MCP_AUTH_LEEWAY=soon":      "MCP_AUTH_LEEWAY",
	} {
		out, all := newUser(t, variable).run(exitFault, "token")
		mcptest.Equal(t, out, "")
		mcptest.Contains(t, all, want)
	}
}

func TestInspectExplainsARejectedToken(t *testing.T) {
	issuer := guardtest.NewIssuer(t)
	u := newUser(t, "OAUTH_ISSUER_URL="+issuer.URL, "OAUTH_AUDIENCE=guardtest")
	with := func(claims object) string { return issuer.Token(guardtest.Caller{Claims: claims}) }
	for token, want := range map[string]string{
		with(object{"aud": "other"}):          `expected ["guardtest"], received ["other"]`,
		with(object{"iss": issuer.URL + "/"}): "only by a trailing slash",
		with(object{"exp": 1000}):             "exp is 1970-01-01T00:16:40Z",
		mcptest.Must(jose.Sign(jose.HS256, "", []byte(secret), object{"iss": issuer.URL})): "algorithm",
		"mgk_an-app-key": "mcpguard doctor",
		"two words":      "holds a space",
		"not-a-jwt":      "invalid_token",
	} {
		mcptest.Lacks(t, u.piping(token).says(exitFault, words("inspect"), want), token)
	}
	mcptest.Lacks(t, u.piping(with(object{"tid": "a/b", "sub": "x\x1b[2J"})).says(exitFine, words("inspect"), "state is refused", "tid"), "\x1b")

	t.Setenv("OAUTH_UPSTREAM_CLIENT_ID", "id")
	t.Setenv("OAUTH_UPSTREAM_CLIENT_SECRET", "secret")
	u.piping(with(nil)).says(exitFault, words("inspect"), "proxy is on")
}

func TestKeygenMakesKeysThatAreAccepted(t *testing.T) {
	out, _ := newUser(t).run(exitFine, "keygen")
	u := newUser(t, strings.Fields(out)...)
	u.run(exitFine, "token")
	_, err := secrets.NewKeyRing(mcpguard.ConfigFromEnv().EncryptionKeys[:1])
	mcptest.Equal(t, err, nil)

	key, _ := u.run(exitFine, "keygen", "encryption")
	_, err = secrets.NewKeyRing(words(strings.TrimSpace(key)))
	mcptest.Equal(t, err, nil)
	mcptest.Lacks(t, out, strings.TrimSpace(key))
	alone, _ := u.run(exitFine, "keygen", "secret")
	newUser(t, "MCP_AUTH_SECRET_KEY="+strings.TrimSpace(alone)).run(exitFine, "token")
}
