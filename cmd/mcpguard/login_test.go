package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func signInConfig() mcpguard.Config {
	return mcpguard.Config{AuthServer: &authserver.Config{
		LoginURL: "/login",
		Scopes:   []authserver.Scope{{Name: "read", Description: "Read"}, {Name: "admin", Description: "Wipe"}},
		User: func(*http.Request) (authserver.User, error) {
			return authserver.User{Subject: "ann", TenantID: "acme", Scopes: words("read", "admin")}, nil
		},
	}}
}

// consent is a browser whose user presses a button of the built-in server's page.
func consent(decision string) func(string) error {
	return func(page string) error {
		browser := &http.Client{Jar: mcptest.Must(cookiejar.New(nil))}
		shown := mcptest.Must(browser.Get(page))
		defer shown.Body.Close()
		form := regexp.MustCompile(`(?s)action="([^"]+)".*name="flow" value="([^"]+)"`).FindStringSubmatch(string(mcptest.Must(io.ReadAll(shown.Body))))
		return mcptest.Must(browser.PostForm(mcptest.Must(shown.Request.URL.Parse(form[1])).String(), url.Values{"flow": {form[2]}, "decision": {decision}})).Body.Close()
	}
}

func (u *user) path() string { return filepath.Join(u.home, "config.json") }

func (u *user) stored() idp.Login { return mcptest.Must(idp.LoginFile{Path: u.path()}.Read()) }

func (u *user) write(content string) {
	mcptest.Equal(u.t, os.WriteFile(u.path(), []byte(content), 0o600), nil)
}

func (u *user) hasNoLogin() {
	u.t.Helper()
	if _, err := os.Stat(u.path()); !os.IsNotExist(err) {
		u.t.Errorf("the login's file is there: %v", err)
	}
}

func TestLoginCallLogout(t *testing.T) {
	s, runs := guarded(t, signInConfig())
	u := newUser(t)
	u.says(exitFault, words("call", s.URL, "echo"), "there is no login", "mcpguard login "+s.URL)
	u.browser = consent("deny")
	u.says(exitFault, words("login", s.URL), "access_denied")
	u.hasNoLogin()

	u.browser = consent("allow")
	all := u.says(exitFine, words("login", s.URL, "--scope", "read"), "with the scopes: read\n")
	first := u.stored()
	mcptest.Lacks(t, all, first.AccessToken, first.RefreshToken)
	mcptest.Equal(t, mcptest.Must(os.Stat(u.path())).Mode().Perm(), 0o600)
	u.says(exitFault, words("call", s.URL, "wipe"), `needs the scopes "admin"`)
	mcptest.Equal(t, runs.Load(), 0)
	mcptest.Lacks(t, u.says(exitFine, words("call", s.URL, "echo", `{"text":"\u001b[2Jhi"}`), "[2Jhi"), "\x1b")
	u.says(exitFault, words("call", s.URL, "echo", `{"fail":true}`, "--json"), `"ok": false`, `"isError": true`)
	u.says(exitFault, words("call", s.URL, "absent"), "absent")

	u.run(exitFine, "login", s.URL)
	u.run(exitFine, "call", s.URL, "wipe")
	u.piping(first.AccessToken).says(exitFault, words("doctor", s.URL), "the server refuses it")

	second := u.stored()
	u.write(strings.Replace(string(mcptest.Must(os.ReadFile(u.path()))), fmt.Sprint(second.ExpiresAt), "1", 1))
	u.run(exitFine, "call", s.URL, "echo")
	refreshed := u.stored()
	mcptest.Equal(t, refreshed.AccessToken != second.AccessToken, true)
	u.piping(refreshed.AccessToken).says(exitFine, words("doctor", s.URL), "ok       token")

	s.Advance(2 * time.Hour) // Only the server knows that the token has ended.
	u.run(exitFine, "call", s.URL, "echo")
	refreshed = u.stored()
	for _, format := range words("--json=false", "--json") {
		mcptest.Lacks(t, u.says(exitFine, words("call", s.URL, "echo", `{"text":"`+refreshed.AccessToken+`"}`, format), "[token]"), refreshed.AccessToken)
	}
	u.says(exitFault, words("call", s.URL+"/below", "echo"), "HTTP 404")
	u.says(exitFine, words("logout"), "revoked and removed")
	u.hasNoLogin()
	u.piping(refreshed.AccessToken).says(exitFault, words("doctor", s.URL), "the server refuses it")
	u.says(exitFine, words("logout"), "no login")
}

func TestLocalModeUsesTheLogin(t *testing.T) {
	f := newFake(t)
	u := newUser(t)
	f.issuer["scopes_supported"] = words("offline_access")
	var asked url.Values
	u.browser = func(page string) error {
		asked = mcptest.Must(url.Parse(page)).Query()
		return returnWith("state=wrong&code=planted", "state=STATE&code=right")(page)
	}
	u.write(`{"mine": 1}`)
	u.run(exitFine, "login", f.URL+"/api", "--issuer", f.URL+"/as", "--client-id", "mine", "--scope", "read")
	mcptest.Contains(t, asked.Encode(), "client_id=mine", "p=1", "scope=read+offline_access", "prompt=consent", "resource="+url.QueryEscape(f.URL+"/api"))
	mcptest.Contains(t, f.requests(), "code=right", "resource="+url.QueryEscape(f.URL+"/api"))
	mcptest.Lacks(t, f.requests(), "planted", "POST /register")

	api := mcptest.Must(backend.New(backend.Config{URL: f.URL + "/api", Source: backend.SourceLocal, Local: backend.LocalConfig{Home: u.home}}))
	mcptest.Equal(t, mcptest.Must(api.Token(auth.NewContext(t.Context(), auth.Context{Kind: auth.KindLocal, ClientID: "me"}))).Reveal(), "opaque-access")

	u.run(exitFine, "logout")
	mcptest.Contains(t, f.requests(), "POST /revoke client_id=mine&token=opaque-refresh", "token=opaque-access")
	mcptest.Equal(t, strings.Join(strings.Fields(string(mcptest.Must(os.ReadFile(u.path())))), ""), `{"mine":1}`)
}

func TestLoginDoesNotRedeemAnUntrustedCode(t *testing.T) {
	for want, c := range map[string]struct {
		spoil func(*fake)
		query string
	}{
		"names the issuer":       {query: "state=STATE&code=c&iss=https://other.invalid"},
		"not \"http":             {query: "state=STATE&error=forged&iss=https://other.invalid"},
		"did not come back":      {query: "state=wrong&code=c"},
		"has no code":            {query: "state=STATE"},
		"lacks the iss":          {spoil: func(f *fake) { f.issuer["authorization_response_iss_parameter_supported"] = true }},
		"lacks S256":             {spoil: func(f *fake) { delete(f.issuer, "code_challenge_methods_supported") }},
		"trailing slash":         {spoil: func(f *fake) { f.issuer["issuer"] = f.URL + "/as/" }},
		"the metadata is for":    {spoil: func(f *fake) { f.resource["resource"] = "https://bank.invalid/mcp" }},
		"authorization_endpoint": {spoil: func(f *fake) { f.issuer["authorization_endpoint"] = "file:///etc/passwd" }},
		"not an MCP server's": {spoil: func(f *fake) {
			f.routes["POST /mcp"] = reply(404, "")
			f.resource["resource"] = f.URL
		}},
		"--client-id": {spoil: func(f *fake) { delete(f.issuer, "registration_endpoint") }},
		"that keep a secret": {spoil: func(f *fake) {
			f.routes["POST /register"] = reply(201, `{"client_id":"a","token_endpoint_auth_method":"client_secret_basic"}`)
		}},
		`invalid_client_metadata: "why"`: {spoil: func(f *fake) {
			f.routes["POST /register"] = reply(400, `{"error":"invalid_client_metadata","error_description":"why"}`)
		}},
	} {
		t.Run(want, func(t *testing.T) {
			f := newFake(t)
			u := newUser(t)
			if c.spoil != nil {
				c.spoil(f)
				c.query = "state=STATE&code=c"
			}
			u.browser = returnWith(c.query)
			args := words("login", f.URL+"/mcp")
			if !strings.Contains(c.query, "STATE") {
				args = append(args, "--timeout=1ns")
			}
			mcptest.Lacks(t, u.says(exitFault, args, want), "forged")
			mcptest.Lacks(t, f.requests(), "POST /token")
			u.hasNoLogin()
		})
	}
}

func TestNewerLoginFileIsNotModified(t *testing.T) {
	f := newFake(t)
	u := newUser(t)
	const later = `{"mcpguard_version": 2}`
	u.write(later)
	for _, args := range [][]string{{"login", f.URL + "/mcp"}, {"logout", "--force"}, {"call", f.URL + "/mcp", "echo"}} {
		u.says(exitFault, args, "later mcpguard")
	}
	mcptest.Equal(t, string(mcptest.Must(os.ReadFile(u.path()))), later)
	mcptest.Equal(t, f.requests(), "")
}

func TestLogoutKeepsALoginThatItCouldNotRevoke(t *testing.T) {
	f := newFake(t)
	u := newUser(t)
	f.routes["POST /revoke"] = reply(503, "")
	u.browser = returnWith("state=STATE&code=c")
	u.run(exitFine, "login", f.URL+"/mcp")
	u.says(exitFault, words("logout"), "it is kept", "--force")
	mcptest.Equal(t, u.stored().RefreshToken, "opaque-refresh")
	u.says(exitFine, words("logout", "--force", "--json"), `"revoked": false`)
	u.hasNoLogin()

	f = newFake(t)
	f.routes["POST /revoke"] = func(w http.ResponseWriter, r *http.Request) {
		if r.PostFormValue("token_type_hint") == "refresh_token" {
			reply(400, `{"error":"unsupported_token_type"}`)(w, r)
		}
	}
	u.run(exitFine, "login", f.URL+"/mcp")
	u.says(exitFine, words("logout", "--json"), `"revoked": false`)

	f = newFake(t)
	delete(f.issuer, "revocation_endpoint")
	u.run(exitFine, "login", f.URL+"/mcp")
	u.says(exitFine, words("logout"), "offers no revocation")
	u.hasNoLogin()
}

func TestCallSendsTheLoginToItsOwnServerOnly(t *testing.T) {
	own := newFake(t)
	other := newFake(t)
	u := newUser(t)
	u.browser = returnWith("state=STATE&code=c")
	own.routes["POST /mcp/moved"] = reply(307, "", "Location", other.URL+"/mcp")
	u.run(exitFine, "login", own.URL+"/mcp")
	u.says(exitFault, words("call", other.URL+"/mcp", "echo"), "not for this server")
	u.run(exitFault, "call", own.URL+"/mcp2", "echo")
	u.run(exitFault, "call", own.URL+"/mcp/../other", "echo")
	mcptest.Lacks(t, own.requests(), "opaque-access")
	u.says(exitFault, words("call", own.URL+"/mcp/moved", "echo"), "does not follow")
	mcptest.Contains(t, own.requests(), "opaque-access")
	mcptest.Lacks(t, other.requests(), "opaque-access")
}

func TestLoginShowsGrantedScopesAndCallReportsFailedRefresh(t *testing.T) {
	f := newFake(t)
	u := newUser(t)
	u.browser = returnWith("state=STATE&code=c")
	for answer, want := range map[string]string{``: "read", `,"scope":""`: "none named", `,"scope":"other"`: "other"} {
		f.routes["POST /token"] = reply(200, `{"access_token":"a","refresh_token":"r","expires_in":1`+answer+`}`)
		u.says(exitFine, words("login", f.URL+"/mcp", "--scope", "read"), "with the scopes: "+want+"\n")
	}
	f.routes["POST /token"] = reply(400, `{"code":400,"error_code":"user_banned"}`)
	u.says(exitFault, words("call", f.URL+"/mcp", "echo"), "user_banned", "mcpguard login "+f.URL)
}
