package main

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/state"
)

const (
	sessionCookie   = "signin-session"
	sessionSpace    = "signin/sessions/v1"
	sessionLifetime = 12 * time.Hour
)

//go:embed login.html
var loginHTML string

var loginPage = template.Must(template.New("login").Parse(loginHTML))

// logins stands for the login that an application has already. A real one
// hashes its passwords and limits guesses. Sessions are in the store, so that any replica knows them.
type logins struct {
	users  []user
	store  state.Store
	prefix string
	secure bool
}

func newLogins(users []user, publicURL string) *logins {
	l := &logins{users: users}
	// The guard reports a URL that is malformed.
	if public, err := url.Parse(publicURL); err == nil {
		l.prefix = strings.TrimRight(public.Path, "/")
		l.secure = public.Scheme == "https"
	}
	return l
}

func (l *logins) routes() http.Handler {
	mux := http.NewServeMux()
	// A proxy may or may not strip the prefix.
	for _, prefix := range slices.Compact([]string{"", l.prefix}) {
		mux.HandleFunc("GET "+prefix+"/login", func(w http.ResponseWriter, r *http.Request) { l.showForm(w, r, http.StatusOK, "") })
		mux.HandleFunc("POST "+prefix+"/login", l.logIn)
		mux.Handle("GET "+prefix+"/{$}", http.RedirectHandler(l.prefix+"/oauth/connections", http.StatusFound))
	}
	return http.MaxBytesHandler(http.NewCrossOriginProtection().Handler(mux), 32<<10)
}

func (l *logins) showForm(w http.ResponseWriter, r *http.Request, status int, fault string) {
	nonce := rand.Text()
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'nonce-"+nonce+"'; img-src data:; frame-ancestors 'none'")
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	// It fails only when the browser has gone.
	_ = loginPage.Execute(w, map[string]string{
		"Action": l.prefix + "/login", "Next": authserver.Next(r), "Username": r.PostFormValue("username"), "Fault": fault, "Nonce": nonce,
	})
}

func (l *logins) logIn(w http.ResponseWriter, r *http.Request) {
	u := l.find(r.PostFormValue("username"))
	if subtle.ConstantTimeCompare([]byte(hash(r.PostFormValue("password"))), []byte(hash(u.password))) != 1 || u.name == "" {
		l.showForm(w, r, http.StatusUnauthorized, "The username or password is wrong.")
		return
	}
	session := rand.Text()
	if err := l.store.Write(r.Context(), sessionSpace, state.Write{Key: hash(session), Value: []byte(u.name), Expires: time.Now().Add(sessionLifetime)}); err != nil {
		l.showForm(w, r, http.StatusServiceUnavailable, "The service is unavailable. Try again in a moment.")
		return
	}
	//nolint:gosec // It is Secure except on loopback, where there is no TLS.
	http.SetCookie(w, &http.Cookie{Name: sessionCookie, Value: session, Path: "/", Secure: l.secure, HttpOnly: true, SameSite: http.SameSiteLaxMode})
	http.Redirect(w, r, authserver.Next(r), http.StatusSeeOther)
}

// current is the one function that the authorization server needs: who is logged in.
func (l *logins) current(r *http.Request) (authserver.User, error) {
	cookies := r.CookiesNamed(sessionCookie)
	if len(cookies) == 0 {
		return authserver.User{}, nil
	}
	session, err := l.store.Get(r.Context(), sessionSpace, hash(cookies[0].Value))
	if err != nil && !errors.Is(err, state.ErrNotFound) {
		return authserver.User{}, err
	}
	return l.lookUp(r.Context(), string(session.Value), "")
}

// lookUp also ends the grants of a user who is no longer listed, at their next refresh.
func (l *logins) lookUp(_ context.Context, name, _ string) (authserver.User, error) {
	u := l.find(name)
	return authserver.User{Subject: u.name, TenantID: u.tenant, Scopes: []string{"mcp:write"}}, nil
}

// find returns the zero user for an unknown name.
func (l *logins) find(name string) user {
	if i := slices.IndexFunc(l.users, func(u user) bool { return u.name == name }); i >= 0 {
		return l.users[i]
	}
	return user{}
}

func hash(secret string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(secret))) }
