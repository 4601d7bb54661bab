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
	legLifetime = 15 * time.Minute
	// A browser keeps a cookie of 4 KiB, and web servers take about 8 KiB of them.
	legChunkBytes = 3500
	maxLegBytes   = 2 * legChunkBytes
	// Earlier sign-ins that were never finished stay while all together are below this.
	keptLegBytes = 4 << 10

	legCookie = "leg-"
)

// leg is a consent whose browser has gone to the provider. It waits, encrypted, in that browser's
// cookies: strangers can consent, and so could fill a store, and providers limit the size of state.
type leg struct {
	flow
	Consented []string `json:"consented,omitempty"`
	Nonce     string   `json:"nonce"`
	Verifier  string   `json:"verifier"`
}

// stateFor makes a state that names its browser, so that another one can be told what is wrong.
func (s *Server) stateFor(r *http.Request, random string) string {
	return random + identity.Tag("state", s.pages.browserOf(r), random)
}

// legName begins the names of the cookies for one state.
func legName(state string) string { return legCookie + identity.Tag(state)[:12] + "-" }

func (s *Server) legBinding(r *http.Request, state string) string {
	return identity.Tag("leg", s.tag(), s.pages.browserOf(r), state)
}

func (s *Server) keepLeg(w http.ResponseWriter, r *http.Request, state string, sent *leg) error {
	sent.Expires = clock.Now(r.Context()).Add(legLifetime).Unix()
	sent.Included, sent.Optional = nil, nil
	plain, err := compactJSON(sent)
	if err != nil {
		return err
	}
	sealed := s.upstream.ring.Seal(plain, s.legBinding(r, state))
	if len(sealed) > maxLegBytes {
		return refuse("invalid_request", "state, scope and redirect_uri are too long together.").
			because(fmt.Errorf("%d bytes sealed, of %d", len(sealed), maxLegBytes))
	}
	// Browsers send the oldest cookie first.
	total := len(sealed)
	for _, cookie := range slices.Backward(r.Cookies()) {
		if name, ok := strings.CutPrefix(cookie.Name, s.pages.cookiePrefix); ok && strings.HasPrefix(name, legCookie) {
			total += len(cookie.Value)
			if total > keptLegBytes {
				s.pages.setCookie(w, name, "", -time.Second)
			}
		}
	}
	for i := 0; i*legChunkBytes < len(sealed); i++ {
		chunk := sealed[i*legChunkBytes:]
		s.pages.setCookie(w, legName(state)+strconv.Itoa(i), chunk[:min(len(chunk), legChunkBytes)], legLifetime)
	}
	return nil
}

// findLeg returns the leg that this browser began with state, and a function that ends it.
func (s *Server) findLeg(w http.ResponseWriter, r *http.Request, state string) (_ *leg, end func() error, _ error) {
	if secrets.WellFormed(state, secrets.Length) {
		return s.storedLeg(r, state)
	}
	if secrets.WellFormed(state, secrets.Length+identity.TagLength) && state != s.stateFor(r, state[:secrets.Length]) {
		return nil, nil, otherBrowser()
	}
	var sealed string
	var names []string
	for i := range maxLegBytes / legChunkBytes {
		name := legName(state) + strconv.Itoa(i)
		if cookie, err := r.Cookie(s.pages.cookiePrefix + name); err == nil {
			sealed += cookie.Value
			names = append(names, name)
		}
	}
	sent := new(leg)
	plain, err := s.upstream.ring.Open(sealed, s.legBinding(r, state))
	if err != nil || json.Unmarshal(plain, sent) != nil || clock.Now(r.Context()).Unix() >= sent.Expires {
		return nil, nil, flowEnded()
	}
	return sent, func() error {
		for _, name := range names {
			s.pages.setCookie(w, name, "", -time.Second)
		}
		return nil
	}, nil
}
