// Package idp is the client side of OAuth and OpenID Connect. It caches an identity
// provider's metadata and keys, calls its endpoints, and keeps the local user's login in
// config.json.
package idp

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

// Client is an OAuth client. It is a public client if Secret is empty.
//
// Its token errors never quote the response body, in which some providers repeat the
// token. x/oauth2 is not used because its errors do quote it, its refresh request cannot
// carry resource or scope, and it has no introspection or revocation.
type Client struct {
	HTTP       *http.Client
	ID, Secret string
	// SecretInBody picks client_secret_post over client_secret_basic.
	SecretInBody bool
	Header       http.Header
}

// Error is an OAuth error response (RFC 6749 section 5.2).
type Error struct {
	Status int
	// Code is empty if the answer had none.
	Code string
}

func (e *Error) Error() string {
	return fmt.Sprintf("the authorization server answered %d %s", e.Status, e.Code)
}

// CodeOf returns the OAuth error code in err. It returns "" if err is not an *Error, or if
// its status is Busy.
func CodeOf(err error) string {
	if refusal, ok := errors.AsType[*Error](err); ok && !Busy(refusal.Status) {
		return refusal.Code
	}
	return ""
}

// Busy reports whether status indicates a temporary failure, regardless of the response body.
func Busy(status int) bool {
	return status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout
}

// BlamesClient reports whether err means that the client's ID or secret is wrong. It knows
// the codes of RFC 6749, GitHub and Supabase, and those that Keycloak and Auth0 send with
// status 401.
func BlamesClient(err error) bool {
	code := CodeOf(err)
	refusal, _ := errors.AsType[*Error](err)
	return code == "invalid_client" || code == "incorrect_client_credentials" || code == "invalid_credentials" ||
		(code == "unauthorized_client" || code == "access_denied") && refusal.Status == http.StatusUnauthorized
}

// transientCodes describe a temporary condition of the server, not a problem with the grant.
var transientCodes = []string{"temporarily_unavailable", "server_error", "slow_down", "conflict"}

// EndsGrant reports whether err, from a refresh, means that the refresh token will never work again.
// Providers use many codes for that, so any code counts unless it is known to mean something else.
func EndsGrant(err error) bool {
	code := CodeOf(err)
	return code != "" && !slices.Contains(transientCodes, code) && !BlamesClient(err)
}

var plausibleCode = regexp.MustCompile(`^[a-z][a-z0-9_]{0,63}$`)

// errorFields holds the error code of a response. Supabase uses error_code.
type errorFields struct {
	Error string `json:"error"`
	Code  string `json:"error_code"`
}

func errorIn(body []byte) (fields errorFields) {
	_ = json.Unmarshal(body, &fields) // A field that cannot be decoded stays empty.
	return fields
}

// CodeIn returns the error code in an answer's body, or "".
func CodeIn(body []byte) string {
	fields := errorIn(body)
	return cmp.Or(plausibleCode.FindString(fields.Error), plausibleCode.FindString(fields.Code))
}

// DetailIn returns the error_code in an answer's body, or "".
func DetailIn(body []byte) string { return plausibleCode.FindString(errorIn(body).Code) }

// Post sends form to endpoint as the client, and returns the body of a successful answer.
func (c Client) Post(ctx context.Context, endpoint string, form url.Values) ([]byte, error) {
	basic := c.Secret != "" && !c.SecretInBody
	form = maps.Clone(form)
	if !basic {
		form.Set("client_id", c.ID)
		if c.Secret != "" {
			form.Set("client_secret", c.Secret)
		}
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, c.Header)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if basic {
		request.SetBasicAuth(url.QueryEscape(c.ID), url.QueryEscape(c.Secret)) // RFC 6749 section 2.3.1.
	}
	body, err := c.send(request)
	if err != nil {
		return nil, err
	}
	return body, nil
}

// send sends request. For an OAuth error response it returns both the body and an *Error.
func (c Client) send(request *http.Request) ([]byte, error) {
	status, body, err := httpclient.Do(c.HTTP, request)
	if err != nil {
		return nil, err
	}
	// GitHub sends its errors with status 200.
	if status/100 != 2 || errorIn(body).Error != "" {
		return body, &Error{status, CodeIn(body)}
	}
	return body, nil
}

// Tokens is a token endpoint's successful response (RFC 6749 section 5.1).
type Tokens struct {
	Access  string `json:"access_token"`
	Type    string `json:"token_type"`
	Refresh string `json:"refresh_token"`
	ID      string `json:"id_token"`
	// Scope is nil if the response has none, which means that the requested scope was granted.
	Scope *string `json:"scope"`
	// Some providers send the number as a string.
	ExpiresIn json.Number `json:"expires_in"`
}

// Token asks a token endpoint for a bearer token.
func (c Client) Token(ctx context.Context, endpoint string, form url.Values) (*Tokens, error) {
	body, err := c.Post(ctx, endpoint, form)
	if err != nil {
		return nil, err
	}
	var tokens Tokens
	err = json.Unmarshal(body, &tokens)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		return nil, fmt.Errorf("in the token endpoint's answer, %s has the wrong type", wrong.Field)
	}
	isBearer := tokens.Type == "" || strings.EqualFold(tokens.Type, "Bearer")
	if err != nil || tokens.Access == "" || !isBearer {
		return nil, errors.New("the token endpoint's answer holds no bearer token")
	}
	return &tokens, nil
}

// Refresh redeems a refresh token. If the server issues no new one, the old one is in the result. resource and scope may be empty.
func (c Client) Refresh(ctx context.Context, endpoint, refreshToken, resource, scope string) (*Tokens, error) {
	form := url.Values{"grant_type": {"refresh_token"}, "refresh_token": {refreshToken}}
	for name, value := range map[string]string{"resource": resource, "scope": scope} {
		if value != "" {
			form.Set(name, value)
		}
	}
	tokens, err := c.Token(ctx, endpoint, form)
	if err == nil && tokens.Refresh == "" {
		tokens.Refresh = refreshToken
	}
	return tokens, err
}

// Expiry returns when the access token expires, or the zero time if neither the response
// nor the token says.
func (t *Tokens) Expiry(now time.Time) time.Time {
	const century = 100 * 365 * 24 * 3600
	if seconds, err := t.ExpiresIn.Float64(); err == nil && seconds > 0 {
		return now.Add(time.Duration(min(seconds, century)) * time.Second)
	}
	return jose.Peek(t.Access).Expires
}
