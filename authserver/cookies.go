package authserver

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

// browserOf returns the cookie secret that identifies the request's browser, or "".
func (p pages) browserOf(r *http.Request) string {
	if cookie, err := r.Cookie(p.cookiePrefix + "browser"); err == nil && secrets.WellFormed(cookie.Value, secrets.Length) {
		return cookie.Value
	}
	return ""
}

// browser returns the browser's secret, and creates one if it has none. An existing secret is kept, so
// that a second tab does not invalidate the form in the first.
func (p pages) browser(w http.ResponseWriter, r *http.Request) string {
	secret := cmp.Or(p.browserOf(r), secrets.Random())
	p.setCookie(w, "browser", secret, 0)
	return secret
}

func (p pages) isBrowser(r *http.Request, hash string) bool {
	return secrets.Matches(p.browserOf(r), hash)
}

// setCookie sets a cookie. A zero lifetime makes a session cookie, and a negative one deletes the cookie.
func (p pages) setCookie(w http.ResponseWriter, name, value string, lifetime time.Duration) {
	//nolint:gosec // The cookie is Secure except on loopback, where there is no TLS.
	http.SetCookie(w, &http.Cookie{
		Name: p.cookiePrefix + name, Value: value, Path: "/", MaxAge: int(lifetime.Seconds()),
		Secure: p.secure, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	})
}

// A browser remembers its answers to this many forms.
const maxRememberedAnswers = 8

// These are the answers that a browser remembers. A closed form accepts no further answer.
const (
	answerAllowed = "a"
	answerClosed  = "c"
)

// answers returns the browser's answers, newest first. Each is an answer letter followed by the form's ID.
func (p pages) answers(r *http.Request) []string {
	if cookie, err := r.Cookie(p.cookiePrefix + "answers"); err == nil {
		return strings.Split(cookie.Value, ".")
	}
	return nil
}

func (p pages) hasAnswered(r *http.Request, f *flow, answer string) bool {
	return slices.Contains(p.answers(r), answer+f.ID)
}

// rememberAnswer prevents accidental reuse of a form. A cookie is enough, because only the form's own
// browser could reuse it on purpose.
func (p pages) rememberAnswer(w http.ResponseWriter, r *http.Request, f *flow, answer string) {
	latest := append([]string{answer + f.ID}, p.answers(r)...)
	p.setCookie(w, "answers", strings.Join(latest[:min(len(latest), maxRememberedAnswers)], "."), flowLifetime)
}
