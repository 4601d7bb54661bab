package authserver

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

// browserOf returns the secret by which the server knows the request's browser, or "".
func (p pages) browserOf(r *http.Request) string {
	if cookie, err := r.Cookie(p.cookiePrefix + "browser"); err == nil && secrets.WellFormed(cookie.Value, secrets.Length) {
		return cookie.Value
	}
	return ""
}

// browser returns the browser's secret, giving it one if need be. It keeps one that it has, or a second tab would spoil the first's form.
func (p pages) browser(w http.ResponseWriter, r *http.Request) string {
	secret := cmp.Or(p.browserOf(r), secrets.Random())
	p.setCookie(w, "browser", secret, 0)
	return secret
}

func (p pages) isBrowser(r *http.Request, hash string) bool {
	return secrets.Matches(p.browserOf(r), hash)
}

// setCookie sets one for the browser's session if lifetime is zero, and deletes one if it is negative.
func (p pages) setCookie(w http.ResponseWriter, name, value string, lifetime time.Duration) {
	//nolint:gosec // It is Secure but on loopback, where there is no TLS.
	http.SetCookie(w, &http.Cookie{
		Name: p.cookiePrefix + name, Value: value, Path: "/", MaxAge: int(lifetime.Seconds()),
		Secure: p.secure, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	})
}

// A browser remembers its answers to this many forms.
const maxRememberedAnswers = 8

// The answers that a browser remembers. A form that is closed takes no other.
const (
	answerAllowed = "a"
	answerClosed  = "c"
)

// answers returns the browser's latest answers first, each before its form's ID.
func (p pages) answers(r *http.Request) []string {
	if cookie, err := r.Cookie(p.cookiePrefix + "answers"); err == nil {
		return strings.Split(cookie.Value, ".")
	}
	return nil
}

func (p pages) hasAnswered(r *http.Request, f *flow, answer string) bool {
	return slices.Contains(p.answers(r), answer+f.ID)
}

// rememberAnswer keeps a form from being used again by accident. Only its own browser could use it on purpose.
func (p pages) rememberAnswer(w http.ResponseWriter, r *http.Request, f *flow, answer string) {
	latest := append([]string{answer + f.ID}, p.answers(r)...)
	p.setCookie(w, "answers", strings.Join(latest[:min(len(latest), maxRememberedAnswers)], "."), flowLifetime)
}
