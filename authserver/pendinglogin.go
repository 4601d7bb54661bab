package authserver

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

const (
	pendingLoginLifetime = 15 * time.Minute
	// Browsers limit a cookie to 4 KiB, and web servers accept about 8 KiB of cookies in a request.
	cookieChunkBytes     = 3500
	maxPendingLoginBytes = 2 * cookieChunkBytes
	// The cookies of earlier, unfinished sign-ins are kept while the total stays within this size.
	pendingLoginsBudgetBytes = 4 << 10

	// Changing this prefix, or the label in pendingLoginBinding, would break sign-ins that are in progress.
	pendingLoginCookie = "leg-"
)

// pendingLogin is a consent whose user has been redirected to the provider. It is kept, encrypted, in
// the browser's cookies: anyone can consent and so could fill a store, and providers limit the size of
// the state parameter.
type pendingLogin struct {
	flow
	Consented []string `json:"consented,omitempty"`
	Nonce     string   `json:"nonce"`
	Verifier  string   `json:"verifier"`
}

// stateFor returns a state parameter that is bound to the browser, so that a callback in another
// browser gets a specific error.
func (s *Server) stateFor(r *http.Request, random string) string {
	return random + identity.Tag("state", s.pages.browserOf(r), random)
}

// pendingLoginName returns the prefix of the cookie names for one state parameter.
func pendingLoginName(state string) string {
	return pendingLoginCookie + identity.Tag(state)[:12] + "-"
}

func (s *Server) pendingLoginBinding(r *http.Request, state string) string {
	return identity.Tag("leg", s.tag(), s.pages.browserOf(r), state)
}

func (s *Server) savePendingLogin(w http.ResponseWriter, r *http.Request, state string, pending *pendingLogin) error {
	pending.Expires = clock.Now(r.Context()).Add(pendingLoginLifetime).Unix()
	pending.Included, pending.Optional = nil, nil
	plain, err := compactJSON(pending)
	if err != nil {
		return err
	}
	sealed := s.upstream.ring.Seal(plain, s.pendingLoginBinding(r, state))
	if len(sealed) > maxPendingLoginBytes {
		return refuse("invalid_request", "state, scope and redirect_uri are too long together.").
			because(fmt.Errorf("%d bytes sealed, of %d", len(sealed), maxPendingLoginBytes))
	}
	// Browsers send the oldest cookie first.
	total := len(sealed)
	for _, cookie := range slices.Backward(r.Cookies()) {
		if name, ok := strings.CutPrefix(cookie.Name, s.pages.cookiePrefix); ok && strings.HasPrefix(name, pendingLoginCookie) {
			total += len(cookie.Value)
			if total > pendingLoginsBudgetBytes {
				s.pages.setCookie(w, name, "", -time.Second)
			}
		}
	}
	for i := 0; i*cookieChunkBytes < len(sealed); i++ {
		chunk := sealed[i*cookieChunkBytes:]
		s.pages.setCookie(w, pendingLoginName(state)+strconv.Itoa(i), chunk[:min(len(chunk), cookieChunkBytes)], pendingLoginLifetime)
	}
	return nil
}

// findPendingLogin returns the login that this browser began with state, and a function that deletes it.
func (s *Server) findPendingLogin(w http.ResponseWriter, r *http.Request, state string) (_ *pendingLogin, end func() error, _ error) {
	if secrets.WellFormed(state, secrets.Length) {
		return s.storedPendingLogin(r, state)
	}
	if secrets.WellFormed(state, secrets.Length+identity.TagLength) && state != s.stateFor(r, state[:secrets.Length]) {
		return nil, nil, otherBrowser()
	}
	var sealed string
	var names []string
	for i := range maxPendingLoginBytes / cookieChunkBytes {
		name := pendingLoginName(state) + strconv.Itoa(i)
		if cookie, err := r.Cookie(s.pages.cookiePrefix + name); err == nil {
			sealed += cookie.Value
			names = append(names, name)
		}
	}
	pending := new(pendingLogin)
	plain, err := s.upstream.ring.Open(sealed, s.pendingLoginBinding(r, state))
	if err != nil || json.Unmarshal(plain, pending) != nil || clock.Now(r.Context()).Unix() >= pending.Expires {
		return nil, nil, flowEnded()
	}
	return pending, func() error {
		for _, name := range names {
			s.pages.setCookie(w, name, "", -time.Second)
		}
		return nil
	}, nil
}
