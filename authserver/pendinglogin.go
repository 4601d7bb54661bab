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
	// A browser keeps a cookie of 4 KiB, and web servers take about 8 KiB of them.
	cookieChunkBytes     = 3500
	maxPendingLoginBytes = 2 * cookieChunkBytes
	// Earlier sign-ins that were never finished stay while all together are below this.
	pendingLoginsBudgetBytes = 4 << 10

	pendingLoginCookie = "leg-"
)

// pendingLogin is a consent whose browser has gone to the provider. It waits, encrypted, in that browser's
// cookies: strangers can consent, and so could fill a store, and providers limit the size of state.
type pendingLogin struct {
	flow
	Consented []string `json:"consented,omitempty"`
	Nonce     string   `json:"nonce"`
	Verifier  string   `json:"verifier"`
}

// stateFor makes a state that names its browser, so that another one can be told what is wrong.
func (s *Server) stateFor(r *http.Request, random string) string {
	return random + identity.Tag("state", s.pages.browserOf(r), random)
}

// pendingLoginName begins the names of the cookies for one state.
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

// findPendingLogin returns the leg that this browser began with state, and a function that ends it.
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
