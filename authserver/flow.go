package authserver

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

const (
	flowLifetime = 30 * time.Minute
	// flowFormat is the version prefix of the form field "flow".
	flowFormat = "2."
)

// flow is the state of a pending consent form. It is carried in the form, so that anonymous requests
// cannot fill the store.
//
// It is signed with the browser's secret and bound to one server and one user, so another site cannot
// forge it. The browser's owner can, so every check is repeated when the form is submitted.
type flow struct {
	request
	offer
	// ID becomes the grant's ID, so that submitting a form twice creates only one grant.
	ID        string   `json:"id,omitempty"`
	Requested []string `json:"requested,omitempty"`
	// Expires is in Unix seconds.
	Expires int64 `json:"expires,omitempty"`
}

func (s *Server) sealFlow(f *flow, browser string, user User) (string, error) {
	encoded, err := compactJSON(f)
	body := flowFormat + base64.RawURLEncoding.EncodeToString(encoded)
	return body + "." + s.flowSignature(body, browser, user), err
}

func (s *Server) flowSignature(body, browser string, user User) string {
	mac := hmac.New(sha256.New, []byte(browser))
	mac.Write([]byte(s.tag() + userTag(user) + body))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

// openFlow returns the flow of a form that this server showed to this browser and user.
func (s *Server) openFlow(r *http.Request, text string, user User) (*flow, error) {
	if secrets.WellFormed(text, secrets.Length) {
		return s.storedFlow(r, text, user)
	}
	rest, known := strings.CutPrefix(text, flowFormat)
	encoded, signature, _ := strings.Cut(rest, ".")
	if !known {
		return nil, flowEnded()
	}
	browser := s.pages.browserOf(r)
	if browser == "" || !hmac.Equal([]byte(signature), []byte(s.flowSignature(flowFormat+encoded, browser, user))) {
		return nil, otherBrowser()
	}
	f := new(flow)
	decoded, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || json.Unmarshal(decoded, f) != nil || clock.Now(r.Context()).Unix() >= f.Expires {
		return nil, flowEnded()
	}
	return f, nil
}

// recheckFlow repeats the checks of the authorization request, and removes from f the scopes that
// would not be offered now.
func (s *Server) recheckFlow(r *http.Request, f *flow, user User) error {
	c, err := s.findClient(r, f.ClientID)
	if err != nil {
		return err
	}
	if err := s.checkRequest(r.Context(), c, f.request); err != nil {
		return err
	}
	if !secrets.WellFormed(f.ID, grantIDLength) || !secrets.WellFormed(f.Challenge, secrets.Length) {
		return flowEnded()
	}
	f.ClientName = c.Name
	f.Requested, err = s.requestedScopes(strings.Join(f.Requested, " "))
	if err != nil {
		return err
	}
	// The user's rights are not applied here, because a scope that they have lost may imply one that they still hold.
	possible, _ := s.offerTo(User{Scopes: slices.Concat(user.Scopes, f.Included, f.Optional)}, f.Requested)
	f.Included = slices.DeleteFunc(f.Included, func(name string) bool { return !slices.Contains(possible.Included, name) })
	f.Optional = slices.DeleteFunc(f.Optional, func(name string) bool { return !slices.Contains(possible.Optional, name) })
	f.Asked = f.Requested != nil
	return nil
}

// compactJSON encodes value without escaping <, > and &, which would take six bytes each.
func compactJSON(value any) ([]byte, error) {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return encoded.Bytes(), err
}

func flowEnded() *refusal {
	return refuse("invalid_request", "This sign-in has ended or timed out. Start again from the application.")
}

func otherBrowser() *refusal {
	return refuse("access_denied", "This sign-in was begun in another browser or by another account, or cookies are off. Start again from the application.").
		withStatus(http.StatusForbidden)
}
