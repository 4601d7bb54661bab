package authserver

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
)

// GitHub is not an OpenID provider, so its REST API is used to identify users and to revoke tokens.

// gitHubIdentity uses the numeric ID as the subject, because a login name can be changed and then
// taken by someone else.
func (u *upstream) gitHubIdentity(ctx context.Context, at endpoints, accessToken string) (Identity, error) {
	var claims json.RawMessage
	if err := u.getUserResource(ctx, at.userinfo, accessToken, &claims); err != nil {
		return Identity{}, err
	}
	var user struct{ ID json.Number }
	if err := json.Unmarshal(claims, &user); err != nil {
		return Identity{}, notAdmitted(err)
	}
	who := Identity{Subject: user.ID.String(), Claims: auth.Claims(claims)}
	if u.config.SubjectClaim != "" {
		fields, _ := decodeClaims(claims) // The claims were decoded as an object above.
		who.Subject = u.subjectIn(fields)
	}
	if !u.config.hasList() && u.config.Admit == nil {
		return who, nil
	}
	var emails []struct {
		Email             string
		Primary, Verified bool
	}
	// Without the scope user:email the list is refused, and the user then has no verified address.
	if err := u.getUserResource(ctx, at.userinfo+"/emails", accessToken, &emails); err != nil && !isRefusal(err) {
		return Identity{}, err
	}
	for _, address := range emails {
		if address.Verified && (u.listed(address.Email, nil) || address.Primary && !u.listed(who.Email, nil)) {
			who.Email = address.Email
		}
	}
	return who, nil
}

func (u *upstream) revokeAtGitHub(ctx context.Context, at endpoints, accessToken string) error {
	body, err := json.Marshal(map[string]string{"access_token": accessToken})
	if err != nil {
		return err
	}
	endpoint := strings.TrimSuffix(at.userinfo, "/user") + "/applications/" + url.PathEscape(u.config.ClientID) + "/token"
	request, err := http.NewRequestWithContext(ctx, http.MethodDelete, endpoint, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.SetBasicAuth(u.config.ClientID, u.config.ClientSecret)
	request.Header.Set("Content-Type", "application/json")
	status, _, err := httpclient.Do(u.client.HTTP, request)
	if err == nil && status != http.StatusNoContent {
		return &httpclient.StatusError{URL: endpoint, Status: status}
	}
	return err
}
