package authserver

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

// clientMetadata is the part of RFC 7591 section 2 that we act on.
type clientMetadata struct {
	ID            string   `json:"client_id,omitempty"`
	Name          string   `json:"client_name,omitempty"`
	RedirectURIs  []string `json:"redirect_uris"`
	AuthMethod    string   `json:"token_endpoint_auth_method,omitempty"`
	GrantTypes    []string `json:"grant_types,omitempty"`
	ResponseTypes []string `json:"response_types,omitempty"`
	Scope         string   `json:"scope,omitempty"`
}

// client returns the public client that the metadata describes.
func (m *clientMetadata) client(schemes []string) (*client, error) {
	if len(m.RedirectURIs) == 0 || len(m.RedirectURIs) > maxRedirectURIs {
		return nil, refuse("invalid_redirect_uri", fmt.Sprintf("redirect_uris must list 1 to %d URIs.", maxRedirectURIs))
	}
	for _, uri := range m.RedirectURIs {
		if err := checkRedirect(uri, schemes); err != nil {
			return nil, refuse("invalid_redirect_uri", err.Error()).because(fmt.Errorf("%.200q", uri))
		}
	}
	lacksCodeGrant := len(m.GrantTypes) > 0 && !slices.Contains(m.GrantTypes, grantCode)
	lacksCodeResponse := len(m.ResponseTypes) > 0 && !slices.Contains(m.ResponseTypes, "code")
	if lacksCodeGrant || lacksCodeResponse {
		return nil, refuse("invalid_client_metadata", "A client that registers itself must use the authorization_code grant.")
	}
	return &client{
		ID: m.ID, Name: displayName(m.Name), RedirectURIs: m.RedirectURIs, AuthMethod: methodNone,
		Refreshes: len(m.GrantTypes) == 0 || slices.Contains(m.GrantTypes, grantRefresh),
	}, nil
}

// register implements RFC 7591. Unsupported metadata is left out of the response rather than refused.
func (s *Server) register(w http.ResponseWriter, r *http.Request) error {
	if s.config.DisableRegistration {
		return refuse("access_denied", "This server does not register clients. Ask its operator for a client_id.").
			withStatus(http.StatusForbidden)
	}
	now := clock.Now(r.Context())
	if wait, _ := s.registrations.Take(httpserver.ClientAddress(r), now); wait > 0 {
		return tooMany(wait, fmt.Sprintf("An address may register %d clients a minute.", registrationsPerMinute))
	}
	var asked clientMetadata
	if err := json.NewDecoder(r.Body).Decode(&asked); err != nil {
		malformed := refuse("invalid_client_metadata", "The body must be a JSON object of client metadata.")
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
			malformed.Description = wrong.Field + " has the wrong type."
		}
		return unreadable(err, malformed)
	}
	made, err := asked.client(s.config.RedirectSchemes)
	if err != nil {
		return err
	}
	answer := struct {
		clientMetadata
		IssuedAt      int64  `json:"client_id_issued_at"`
		Secret        string `json:"client_secret,omitempty"`
		SecretExpires *int   `json:"client_secret_expires_at,omitempty"`
	}{IssuedAt: now.Unix()}
	// RFC 7591 makes client_secret_basic the default, yet many clients that name no method never send a secret.
	method := cmp.Or(asked.AuthMethod, methodBasic)
	if (method == methodBasic || method == methodPost) && !s.config.PublicClientsOnly {
		answer.Secret = secrets.ClientSecret + secrets.Random()
		answer.SecretExpires = new(0)
		made.AuthMethod = method
		made.SecretHash = secrets.Hash(answer.Secret)
		made.secretOptional = asked.AuthMethod == ""
	}
	made.ID = s.clientID(made)
	err = s.checkPolicy(r.Context(), made, made.RedirectURIs...)
	if failure, ok := errors.AsType[*refusal](err); ok && failure.Code == "invalid_client" {
		err = withCode(err, "invalid_client_metadata")
	}
	if err != nil {
		return err
	}
	// The registered scope is not stored as a limit: clients register with the scope of the first
	// challenge, and request more later.
	supported := slices.DeleteFunc(strings.Fields(asked.Scope), func(scope string) bool { return !slices.Contains(s.scopeNames(), scope) })
	answer.clientMetadata = clientMetadata{
		ID: made.ID, Name: made.Name, RedirectURIs: made.RedirectURIs, AuthMethod: made.AuthMethod,
		GrantTypes: s.grantTypes(made.Refreshes), ResponseTypes: []string{"code"}, Scope: strings.Join(supported, " "),
	}
	httpserver.WriteJSON(w, http.StatusCreated, answer)
	return nil
}
