package interop

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/client"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

var appVerifier = strings.Repeat("verifier", 6)

// oauthApp takes the steps of a sign-in one by one, for tests that act between them.
type oauthApp struct {
	ID     string `json:"client_id"`
	Secret string `json:"client_secret"`

	issuer, callback, scope string
}

type tokenPair struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token"`
}

func registerApp(t *testing.T, rows *harness.Process, callback, authMethod string) oauthApp {
	t.Helper()
	metadata, err := json.Marshal(args{"client_name": "interop", "redirect_uris": []string{callback},
		"grant_types": []string{"authorization_code", "refresh_token"}, "token_endpoint_auth_method": authMethod})
	if err != nil {
		t.Fatal(err)
	}
	app := oauthApp{issuer: rows.Base, callback: callback, scope: "mcp:write"}
	app.post(t, "/oauth/register", "application/json", metadata, http.StatusCreated, &app)
	return app
}

// authorize returns a code for the app's scope at resource.
func (a oauthApp) authorize(t *testing.T, browser *harness.Browser, resource string) string {
	t.Helper()
	answer := a.ask(t, browser, resource)
	if !answer.Has("code") {
		t.Fatalf("the answer is %v, want a code", answer)
	}
	return answer.Get("code")
}

// ask makes an authorization request, and returns the query of the redirect to the app.
func (a oauthApp) ask(t *testing.T, browser *harness.Browser, resource string) url.Values {
	t.Helper()
	query := url.Values{"response_type": {"code"}, "client_id": {a.ID}, "redirect_uri": {a.callback}, "scope": {a.scope},
		"resource": {resource}, "code_challenge": {client.GenerateCodeChallenge(appVerifier)}, "code_challenge_method": {"S256"}}
	arrived, err := browser.Visit(t.Context(), a.issuer+"/oauth/authorize?"+query.Encode(), a.callback)
	if err != nil {
		t.Fatal(err)
	}
	return arrived.Query()
}

func (a oauthApp) redeem(t *testing.T, code string) tokenPair {
	t.Helper()
	return a.tokens(t, url.Values{"grant_type": {"authorization_code"}, "code": {code}, "code_verifier": {appVerifier}, "redirect_uri": {a.callback}})
}

func (a oauthApp) refresh(t *testing.T, token string) tokenPair {
	t.Helper()
	return a.tokens(t, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}})
}

func (a oauthApp) revoke(t *testing.T, token string) {
	t.Helper()
	a.postForm(t, "/oauth/revoke", url.Values{"token": {token}}, http.StatusOK, &args{})
}

func (a oauthApp) tokens(t *testing.T, form url.Values) (pair tokenPair) {
	t.Helper()
	a.postForm(t, "/oauth/token", form, http.StatusOK, &pair)
	return pair
}

// postForm adds the app's credentials to form.
func (a oauthApp) postForm(t *testing.T, path string, form url.Values, want int, into any) {
	t.Helper()
	form.Set("client_id", a.ID)
	if a.Secret != "" {
		form.Set("client_secret", a.Secret)
	}
	a.post(t, path, "application/x-www-form-urlencoded", []byte(form.Encode()), want, into)
}

func (a oauthApp) post(t *testing.T, path, contentType string, body []byte, want int, into any) {
	t.Helper()
	response, err := harness.LoopbackClient().Post(a.issuer+path, contentType, bytes.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != want || json.Unmarshal(answer, into) != nil {
		t.Fatalf("POST %s: %s %s, %v; want %d", path, response.Status, answer, err, want)
	}
}

func callRows(t *testing.T, endpoint, token string, call harness.Call) (any, error) {
	p, err := dialSDK(t, target{url: endpoint, token: token}, versions[1])
	if err != nil {
		return nil, err
	}
	return p.call(call.Name, call.Arguments)
}
