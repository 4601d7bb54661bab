package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/cmd/mcpguard/internal/doctor"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

const offlineAccess = "offline_access"

// flow is one authorization code flow of a native client (RFC 8252), with PKCE.
type flow struct {
	loginOptions
	server   *doctor.Issuer
	resource string
}

// authorize returns a new login, and the scopes that it was granted.
func (p *program) authorize(ctx context.Context, f *flow) (_ idp.Login, granted []string, err error) {
	back, err := listenForCallback(f.port, f.readAnswer)
	if err != nil {
		return idp.Login{}, nil, err
	}
	defer back.close()
	client := idp.Client{HTTP: httpclient.NewPatient(nil), ID: f.clientID}
	if client.ID == "" {
		client.ID, err = f.register(ctx, client, back.uri)
		if err != nil {
			return idp.Login{}, nil, err
		}
	}
	verifier := secrets.Random()
	page, err := f.pageURL(client.ID, back, verifier)
	if err != nil {
		return idp.Login{}, nil, err
	}
	p.tell("To sign in, open this in a browser on this machine:\n\n%s\n", page)
	if !f.noBrowser {
		if err := p.openBrowser(page); err != nil {
			p.tell("No browser could be started: %v", err)
		}
	}
	code, err := back.await(ctx, f.timeout)
	if err != nil {
		return idp.Login{}, nil, err
	}
	tokens, err := client.Token(ctx, f.server.Text("token_endpoint"), url.Values{
		"grant_type": {"authorization_code"}, "code": {code}, "code_verifier": {verifier}, "redirect_uri": {back.uri}, "resource": {f.resource},
	})
	if err != nil {
		return idp.Login{}, nil, fmt.Errorf("redeem the code: %w", err)
	}
	fresh := idp.Login{ClientID: client.ID, Issuer: f.server.URL, Resource: f.resource}.With(tokens, time.Now())
	// A response without scope grants the requested scopes (RFC 6749 section 5.1).
	if tokens.Scope == nil {
		return fresh, f.scopes, nil
	}
	return fresh, strings.Fields(*tokens.Scope), nil
}

func (f *flow) register(ctx context.Context, client idp.Client, redirectURI string) (string, error) {
	byHand := "register a public client there with the redirect URI http://127.0.0.1:PORT" + callbackPath + ", and give --client-id and --port"
	endpoint := f.server.Text("registration_endpoint")
	if endpoint == "" {
		return "", fmt.Errorf("%s has no dynamic registration; %s", f.server.URL, byHand)
	}
	grants := []string{"authorization_code"}
	if offered := f.server.List("grant_types_supported"); offered == nil || slices.Contains(offered, "refresh_token") {
		grants = append(grants, "refresh_token")
	}
	// No scope is registered: some issuers reject a resource's scopes here, and others
	// would limit the client to them.
	registration := idp.Registration{Name: "mcpguard command line", RedirectURIs: []string{redirectURI}, GrantTypes: grants}
	id, err := client.Register(ctx, endpoint, registration)
	if err != nil {
		return "", fmt.Errorf("register at %s: %w; instead, you can %s", f.server.URL, err, byHand)
	}
	return id, nil
}

func (f *flow) pageURL(clientID string, back *callback, verifier string) (string, error) {
	page, err := url.Parse(f.server.Text("authorization_endpoint"))
	if err != nil {
		return "", err
	}
	query := page.Query()
	for name, value := range map[string]string{
		"response_type": "code", "client_id": clientID, "redirect_uri": back.uri, "state": back.state, "resource": f.resource,
		"code_challenge": secrets.Hash(verifier), "code_challenge_method": "S256", "scope": strings.Join(f.scopes, " "),
	} {
		if value != "" {
			query.Set(name, value)
		}
	}
	if slices.Contains(f.scopes, offlineAccess) {
		query.Set("prompt", "consent") // OpenID Connect Core section 11.
	}
	page.RawQuery = query.Encode()
	return page.String(), nil
}

// readAnswer returns the code from an authorization response. It checks iss first, even in
// an error response (RFC 9207 section 2.4).
func (f *flow) readAnswer(query url.Values) (string, error) {
	switch {
	case query.Has("iss") && !slices.Equal(query["iss"], []string{f.server.URL}):
		return "", fmt.Errorf("the answer names the issuer %.200q, not %q", query.Get("iss"), f.server.URL)
	case !query.Has("iss") && f.server.Flag("authorization_response_iss_parameter_supported"):
		return "", errors.New("the answer lacks the iss parameter that the issuer promises")
	case query.Has("error"):
		return "", fmt.Errorf("the sign-in was refused: %.300s", oneLine(query.Get("error")+" "+query.Get("error_description")))
	case query.Get("code") == "":
		return "", errors.New("the answer has no code")
	}
	return query.Get("code"), nil
}
