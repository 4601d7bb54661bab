package authserver

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/record"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

const (
	maxAssertionLifetime = time.Hour
	assertionLeeway      = 30 * time.Second
)

// authenticatedClient is the client that sent a request to the token or revocation endpoint.
type authenticatedClient struct {
	*client
	// assertion is nil unless the request has a valid client assertion.
	assertion *jose.Registered
	spent     bool
}

// confidential reports whether the client must also authenticate in later requests for the grant.
func (from *authenticatedClient) confidential() bool {
	return from.assertion != nil || from.AuthMethod != methodNone && !from.secretOptional
}

// authenticateClient applies RFC 6749 section 2.3. A secret is accepted in the Basic header or in the form.
func (s *Server) authenticateClient(r *http.Request, form url.Values) (*authenticatedClient, error) {
	id := form.Get("client_id")
	secret := form.Get("client_secret")
	assertion := form.Get("client_assertion")
	if basicID, basicSecret, ok := r.BasicAuth(); ok {
		basicID = formDecoded(basicID)
		idsDiffer := id != "" && id != basicID
		secretsDiffer := secret != "" && secret != formDecoded(basicSecret)
		if idsDiffer || secretsDiffer || assertion != "" {
			return nil, refuse("invalid_request", "The client authenticates in two ways that differ.")
		}
		id = basicID
		secret = basicSecret
	}
	if id == "" {
		id = jose.Peek(assertion).Issuer
	}
	if id == "" {
		return nil, refuse("invalid_client", "client_id is required.")
	}
	found, err := s.findClient(r, id)
	if err != nil {
		return nil, err
	}
	from := &authenticatedClient{client: found}
	switch {
	case found.AuthMethod == methodNone, found.secretOptional && secret == "" && assertion == "":
	case found.AuthMethod == methodJWT:
		err = s.checkAssertion(r, from, form)
	default:
		err = s.checkSecret(r, found, secret)
	}
	return from, err
}

// checkSecret limits wrong secrets per client and address, so that an attacker at another address
// cannot lock a client out.
func (s *Server) checkSecret(r *http.Request, c *client, secret string) error {
	wait, undo := s.wrongSecrets.Take(identity.Tag(httpserver.ClientAddress(r), c.ID), clock.Now(r.Context()))
	if wait > 0 {
		return tooMany(wait, fmt.Sprintf("An address may send %d wrong secrets a minute for one client.", wrongSecretsPerMinute))
	}
	// Many clients skip the form encoding that RFC 6749 requires for Basic credentials.
	if !secrets.Matches(secret, c.SecretHash) && !secrets.Matches(formDecoded(secret), c.SecretHash) {
		return refuse("invalid_client", "The client secret is missing or wrong.")
	}
	undo()
	return nil
}

func formDecoded(text string) string {
	if decoded, err := url.QueryUnescape(text); err == nil {
		return decoded
	}
	return text
}

// checkAssertion applies RFC 7523 section 3, and stores the assertion in from for spendAssertion.
func (s *Server) checkAssertion(r *http.Request, from *authenticatedClient, form url.Values) error {
	c := from.client
	now := clock.Now(r.Context())
	token, err := jose.Parse(form.Get("client_assertion"))
	if err != nil || form.Get("client_assertion_type") != "urn:ietf:params:oauth:client-assertion-type:jwt-bearer" {
		return refuse("invalid_client", "The client must authenticate with private_key_jwt.")
	}
	signer, named := c.keys.Signer(token)
	if signer == nil && !named && now.Sub(c.fetchedAt) >= minDocumentAge {
		// The client may have rotated its keys.
		c, err = s.documents.reload(r, c.ID)
		if err != nil {
			return err
		}
		from.client = c
		signer, _ = c.keys.Signer(token)
	}
	if signer == nil && c.keysErr != nil {
		return c.keysErr
	}
	if signer == nil {
		return refuse("invalid_client", "The assertion is not signed with one of the client's keys.")
	}
	claims := token.Registered()
	ours := []string{s.config.Issuer, s.base + tokenPath, s.base + revokePath}
	switch {
	case claims.Issuer != c.ID || claims.Subject != c.ID:
		return refuse("invalid_client", "The assertion's iss and sub must be the client_id.")
	case len(claims.Audiences) != 1 || !slices.Contains(ours, claims.Audiences[0]):
		return refuse("invalid_client", "The assertion's only aud must be this server's issuer or token endpoint.")
	case !claims.ValidAt(now, assertionLeeway) || claims.Expires.After(now.Add(maxAssertionLifetime+assertionLeeway)):
		return refuse("invalid_client", "The assertion must be valid now, and expire within an hour.")
	case claims.ID == "":
		return refuse("invalid_client", "The assertion needs a jti.")
	}
	if wait, _ := s.assertions.Take(httpserver.ClientAddress(r), now); wait > 0 {
		return tooMany(wait, fmt.Sprintf("An address may send %d assertions a minute.", assertionsPerMinute))
	}
	from.assertion = &claims
	return nil
}

// spendAssertion records an assertion so that it is accepted only once. Call it only after the request
// has presented a valid code or token: anyone can publish a key, and could otherwise fill the store.
func (s *Server) spendAssertion(ctx context.Context, from *authenticatedClient) error {
	if from == nil || from.assertion == nil || from.spent {
		return nil
	}
	key := identity.Tag(from.ID, from.assertion.ID)
	used := refuse("invalid_client", "The assertion has been used before.")
	// The first release stored the used assertions of all servers and clients in one space.
	seen := record.Table[struct{}]{Store: s.config.Store, Space: "oauth/assertions"}
	if _, err := seen.Get(ctx, key); !record.Gone(err) {
		return cmp.Or(err, error(used))
	}
	seen.Space += "/" + identity.Tag(s.config.Issuer, from.ID)
	err := seen.Create(ctx, key, struct{}{}, from.assertion.Expires.Add(assertionLeeway))
	from.spent = err == nil
	return replaceIfGone(err, used)
}
