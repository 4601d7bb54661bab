package authserver

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"embed"
	"html/template"
	"net/http"
	"net/url"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
)

//go:embed templates
var templateFiles embed.FS

var builtInTemplates = template.Must(template.ParseFS(templateFiles, "templates/*.html"))

// pages renders HTML, and identifies browsers by their cookies.
type pages struct {
	appName      string
	custom       *template.Template
	cookiePrefix string
	secure       bool
	sameOrigin   *http.CrossOriginProtection
}

func newPages(config *Config, issuer *url.URL) pages {
	p := pages{
		appName: cmp.Or(config.Name, issuer.Hostname()), custom: config.Templates,
		cookiePrefix: "mcpguard-", secure: issuer.Scheme == "https", sameOrigin: http.NewCrossOriginProtection(),
	}
	if p.secure {
		p.cookiePrefix = "__Host-" + p.cookiePrefix // The prefix stops sibling domains from setting these cookies.
	}
	_ = p.sameOrigin.AddTrustedOrigin(httpclient.Origin(issuer)) // It is a well-formed origin.
	return p
}

type pageFunc func(http.ResponseWriter, *http.Request) error

// page serves a route that browsers visit. Either function may be nil.
func (s *Server) page(get, post pageFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Cache-Control", "no-store")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("X-Frame-Options", "DENY")
		header.Set("X-Content-Type-Options", "nosniff")
		r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
		var err error
		switch {
		case r.Method == http.MethodGet && get != nil:
			err = get(w, r)
		case r.Method != http.MethodPost || post == nil:
			err = refuse("invalid_request", "This page cannot be opened in this way. Start again from the application.").
				withStatus(http.StatusMethodNotAllowed)
		case s.pages.sameOrigin.Check(r) != nil:
			err = refuse("access_denied", "The form was sent from another site.").withStatus(http.StatusForbidden)
		default:
			err = post(w, r)
		}
		if err != nil {
			s.showError(w, r, err)
		}
	}
}

func (s *Server) showError(w http.ResponseWriter, r *http.Request, err error) {
	failure := s.report(w, r, err)
	status := failure.status
	page := &ErrorPage{Code: failure.Code, Message: failure.Description}
	if failure.returnTo != "" {
		page.ReturnURL = template.URL(failure.returnTo) //nolint:gosec // checkRedirect has allowed its scheme.
		page.ReturnHost = failure.returnHost
	}
	if status == http.StatusUnauthorized {
		status = http.StatusBadRequest // A browser has no client credentials to offer.
	}
	if err := s.pages.render(w, status, "error", page, &page.Page); err != nil {
		s.config.Logger.ErrorContext(r.Context(), "the error page cannot be shown", "cause", err)
		http.Error(w, page.Message, status)
	}
}

// render fills in common, which is part of data, and sends nothing if the template fails.
func (p pages) render(w http.ResponseWriter, status int, name string, data any, common *Page) error {
	*common = Page{AppName: p.appName, Nonce: rand.Text()}
	templates := builtInTemplates
	if p.custom != nil && p.custom.Lookup(name) != nil {
		templates = p.custom
	}
	var html bytes.Buffer
	if err := templates.ExecuteTemplate(&html, name, data); err != nil {
		return err
	}
	// The policy omits form-action, because Chrome would apply it to the redirect to the client.
	w.Header().Set("Content-Security-Policy",
		"default-src 'none'; style-src 'self' 'nonce-"+common.Nonce+"'; img-src 'self' data:; font-src 'self'; base-uri 'none'; frame-ancestors 'none'")
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = html.WriteTo(w) // The write fails only if the browser has disconnected.
	return nil
}

// seeOther redirects with no body. It uses 303 after a POST, so that the browser does not post the form again.
func seeOther(w http.ResponseWriter, r *http.Request, location string) {
	w.Header().Set("Location", location)
	if r.Method == http.MethodPost {
		w.WriteHeader(http.StatusSeeOther)
	} else {
		w.WriteHeader(http.StatusFound)
	}
}
