package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync/atomic"

	"github.com/mcpguard-go/mcpguard/cmd/mcpguard/internal/doctor"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
)

// bearer is an http.RoundTripper that sends a token to one server. It records the last
// error response, which an MCP client would hide.
type bearer struct {
	endpoint *url.URL
	token    string
	// whyNoToken says why token is empty.
	whyNoToken string
	// login is the zero value unless token came from the stored login.
	login   idp.Login
	file    idp.LoginFile
	refusal atomic.Pointer[mcpclient.Answer]
}

func (p *program) newBearer(ctx context.Context, endpoint *url.URL) (b *bearer, err error) {
	b = &bearer{endpoint: endpoint}
	b.token, err = p.tokenFromEnv()
	if b.token != "" || err != nil {
		return b, err
	}
	b.file, err = loginFile()
	if err != nil {
		return nil, err
	}
	stored, err := b.file.Read()
	if err == nil && httpclient.URLCovers(stored.Resource, endpoint.String()) {
		stored, err = b.file.Current(ctx)
	}
	// The server may not need a token, so a missing one is not yet an error.
	switch {
	case errors.As(err, new(idp.StaleLoginError)):
		b.whyNoToken = err.Error()
	case err != nil:
		return nil, err
	case !httpclient.URLCovers(stored.Resource, endpoint.String()):
		b.whyNoToken = fmt.Sprintf("the login is not for this server (its oauth_resource is %q)", stored.Resource)
	default:
		b.token = stored.AccessToken
		b.login = stored
	}
	return b, nil
}

func (b *bearer) client() *http.Client {
	return &http.Client{Transport: b, CheckRedirect: func(*http.Request, []*http.Request) error {
		return errors.New("the server redirects there, and the token does not follow")
	}}
}

func (b *bearer) RoundTrip(request *http.Request) (*http.Response, error) {
	if b.token != "" {
		request = request.Clone(request.Context())
		request.Header.Set("Authorization", "Bearer "+b.token)
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil || request.Method != http.MethodPost {
		return response, err
	}
	if response.StatusCode < http.StatusBadRequest {
		b.refusal.Store(nil)
		return response, nil
	}
	defer response.Body.Close()
	refusal := &mcpclient.Answer{Status: response.StatusCode, Header: response.Header}
	refusal.Body, err = io.ReadAll(io.LimitReader(response.Body, httpclient.MaxBytes))
	if err != nil {
		return nil, err
	}
	_ = json.Unmarshal(refusal.Body, &refusal.Message) // The body need not be JSON-RPC.
	b.refusal.Store(refusal)
	replayed := *response
	replayed.Body = io.NopCloser(bytes.NewReader(refusal.Body))
	return &replayed, nil
}

// renew refreshes the login if the server rejected its token, and reports whether it did.
func (b *bearer) renew(ctx context.Context) bool {
	refusal := b.refusal.Load()
	rejected := refusal != nil && refusal.Status == http.StatusUnauthorized
	if !rejected || b.login.RefreshToken == "" {
		return false
	}
	return b.file.Renew(ctx, b.login) == nil
}

// explain describes the last error response, or err if there was none, with the token redacted.
func (b *bearer) explain(err error) error {
	text := err.Error()
	mend := fmt.Sprintf("sign in with `mcpguard login %s`", b.endpoint)
	stepUp := mend + ", and name them in --scope beside any others that you need"
	if b.token != b.login.AccessToken {
		mend = "replace or unset " + tokenVariable
		stepUp = "put a token that has them in " + tokenVariable
	}
	switch refusal := b.refusal.Load(); {
	case refusal == nil:
	case refusal.Status == http.StatusUnauthorized && b.token == "":
		text = fmt.Sprintf("the server asks for a token, but %s; %s", b.whyNoToken, mend)
	case refusal.Status == http.StatusUnauthorized:
		text = fmt.Sprintf("the server refuses the token: %s; %s", doctor.Describe(refusal), mend)
	case doctor.ParseChallenge(refusal.Header)["error"] == "insufficient_scope":
		text = fmt.Sprintf("the call needs the scopes %q; %s", doctor.ParseChallenge(refusal.Header)["scope"], stepUp)
	default:
		text = "the server answers " + doctor.Describe(refusal)
	}
	return fmt.Errorf("%.2000s", oneLine(doctor.Redact(text, b.token)))
}
