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
	// flowFormat begins every form's "flow".
	flowFormat = "2."
)

// flow is a consent form that awaits its answer. It travels in the form, so strangers can fill no store.
//
// It is signed with its browser's secret, for one server and one user. No other site can make one. The
// browser's owner can, so the answer passes every check again, and gets no more than a real form would give.
type flow struct {
	request
	offer
	// ID becomes the grant's, so that a form which is sent twice gives one.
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

// recheckFlow repeats the checks of the authorization request, and takes from f whatever would not be offered now.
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
	// Rights are left aside here, since a scope that the user has lost may still imply one that they hold.
	possible, _ := s.offerTo(User{Scopes: slices.Concat(user.Scopes, f.Included, f.Optional)}, f.Requested)
	f.Included = slices.DeleteFunc(f.Included, func(name string) bool { return !slices.Contains(possible.Included, name) })
	f.Optional = slices.DeleteFunc(f.Optional, func(name string) bool { return !slices.Contains(possible.Optional, name) })
	f.Asked = f.Requested != nil
	return nil
}

// compactJSON leaves <, > and & as they are, which would otherwise take six bytes each.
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
