package harness

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"
)

// ProviderConfig sets up oidc-provider. By default anyone may register, and
// gets a refresh token and an hour's JWT for the resource that they name.
type ProviderConfig struct {
	Port           string          `json:"port,omitempty"`
	NoRegistration bool            `json:"noRegistration,omitempty"`
	NoRefresh      bool            `json:"noRefresh,omitempty"`
	Client         *ProviderClient `json:"client,omitempty"`
	Opaque         bool            `json:"opaque,omitempty"`
	// Resource is the audience when a client names none.
	Resource string `json:"resource,omitempty"`
	// Tenant is the tid of every access token.
	Tenant       string   `json:"tenant,omitempty"`
	Scopes       []string `json:"scopes,omitempty"`
	TokenSeconds int      `json:"tokenSeconds,omitempty"`
}

// ProviderClient is a confidential client, and the only one that may introspect.
type ProviderClient struct {
	ID           string   `json:"id"`
	Secret       string   `json:"secret"`
	RedirectURIs []string `json:"redirectURIs,omitempty"`
}

// Provider is a running oidc-provider. Its forms have username, which may be
// anything, password, and decision (allow or deny).
type Provider struct {
	// URL is the issuer.
	URL string

	tb testing.TB
}

// StartProvider returns when the provider listens. It is killed when the test ends.
func StartProvider(tb testing.TB, config ProviderConfig) *Provider {
	tb.Helper()
	settings, err := json.Marshal(config)
	if err != nil {
		tb.Fatal(err)
	}
	command := Node(tb.Context(), tb, "provider.js", string(settings))
	var log bytes.Buffer
	command.Stderr = &log
	// The provider lives while this pipe is open.
	if _, err := command.StdinPipe(); err != nil {
		tb.Fatal(err)
	}
	stdout, err := command.StdoutPipe()
	if err != nil {
		tb.Fatal(err)
	}
	if err := command.Start(); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		_ = command.Wait() // The end of the test's context has killed it.
		if tb.Failed() {
			tb.Logf("the provider logged:\n%s", &log)
		}
	})
	defer time.AfterFunc(patience, func() { _ = command.Process.Kill() }).Stop()
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if issuer, ok := strings.CutPrefix(lines.Text(), "issuer "); ok {
			return &Provider{URL: issuer, tb: tb}
		}
	}
	tb.Fatal("the provider did not get ready")
	return nil
}

// RotateKeys signs with a new key from now on, and withdraws the old one.
func (p *Provider) RotateKeys() {
	p.tb.Helper()
	p.post("/rotate", nil)
}

// Revoke revokes a public client's opaque token.
func (p *Provider) Revoke(clientID, token string) {
	p.tb.Helper()
	p.post("/token/revocation", url.Values{"client_id": {clientID}, "token": {token}})
}

// ProviderTokens is one answer of the provider's token endpoint.
type ProviderTokens struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token"`
	ID      string `json:"id_token"`
}

// Issued returns all that the provider has issued, oldest first. A proxy's clients never see these tokens.
func (p *Provider) Issued() (issued []ProviderTokens) {
	p.tb.Helper()
	if err := json.Unmarshal(p.post("/issued", nil), &issued); err != nil {
		p.tb.Fatal(err)
	}
	return issued
}

// Active reports whether the provider still honours an opaque token.
func (p *Provider) Active(asker ProviderClient, token string) bool {
	p.tb.Helper()
	var answer struct{ Active bool }
	form := url.Values{"client_id": {asker.ID}, "client_secret": {asker.Secret}, "token": {token}}
	if err := json.Unmarshal(p.post("/token/introspection", form), &answer); err != nil {
		p.tb.Fatal(err)
	}
	return answer.Active
}

func (p *Provider) post(path string, form url.Values) []byte {
	p.tb.Helper()
	response, err := (&http.Client{Timeout: patience}).PostForm(p.URL+path, form)
	if err != nil {
		p.tb.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		p.tb.Fatalf("POST %s: %s %s, %v", path, response.Status, body, err)
	}
	return body
}
