package idp

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
)

// Registration is the metadata of a public, native client (RFC 7591 section 2).
type Registration struct {
	Name         string   `json:"client_name"`
	RedirectURIs []string `json:"redirect_uris"`
	GrantTypes   []string `json:"grant_types"`
}

// Register returns the ID of a new client that has no secret.
func (c Client) Register(ctx context.Context, endpoint string, registration Registration) (string, error) {
	body, err := json.Marshal(struct {
		Registration
		ApplicationType string   `json:"application_type"`
		AuthMethod      string   `json:"token_endpoint_auth_method"`
		ResponseTypes   []string `json:"response_types"`
	}{registration, "native", "none", []string{"code"}})
	if err != nil {
		return "", err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, bytes.NewReader(body))
	if err != nil {
		return "", err
	}
	request.Header.Set("Content-Type", "application/json")
	body, err = c.send(request)
	var registered struct {
		ID          string `json:"client_id"`
		AuthMethod  string `json:"token_endpoint_auth_method"`
		Description string `json:"error_description"`
	}
	_ = json.Unmarshal(body, &registered) // A field that cannot be decoded stays empty.
	switch {
	case err != nil && registered.Description != "":
		// The description is safe to quote, because the request contained no credential.
		return "", fmt.Errorf("%w: %.300q", err, registered.Description)
	case err != nil:
		return "", err
	case registered.ID == "":
		return "", errors.New("the answer has no client_id")
	case registered.AuthMethod != "" && registered.AuthMethod != "none":
		return "", errors.New("the issuer registers only clients that keep a secret")
	}
	return registered.ID, nil
}
