package authserver

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/httpserver"
)

const (
	maxBodyBytes = 32 << 10
	// A consent form holds its whole request.
	maxFormBytes = 128 << 10
)

// refusal is an OAuth error (RFC 6749 sections 4.1.2.1 and 5.2). The client sees the code and the
// description, which never echo the request. The cause is only logged.
type refusal struct {
	Code        string `json:"error"`
	Description string `json:"error_description,omitempty"`

	status     int
	retryAfter time.Duration
	cause      error
	// returnTo and returnHost are the target of the error page's link, if it has one.
	returnTo, returnHost string
}

func (r *refusal) Error() string { return r.Code + ": " + r.Description }

func refuse(code, description string) *refusal {
	r := &refusal{Code: code, Description: description, status: http.StatusBadRequest}
	if code == "invalid_client" {
		r.status = http.StatusUnauthorized
	}
	return r
}

func (r *refusal) because(cause error) *refusal {
	r.cause = cause
	return r
}

func (r *refusal) withStatus(status int) *refusal {
	r.status = status
	return r
}

func tooMany(wait time.Duration, description string) *refusal {
	return &refusal{Code: "temporarily_unavailable", Description: description, status: http.StatusTooManyRequests, retryAfter: wait}
}

// report logs err and returns it as a refusal. Any other error becomes temporarily_unavailable, never
// invalid_grant, which would make a client drop valid tokens.
func (s *Server) report(w http.ResponseWriter, r *http.Request, err error) *refusal {
	failure, ok := errors.AsType[*refusal](err)
	level := slog.LevelWarn
	if !ok {
		failure = refuse("temporarily_unavailable", "The service is unavailable. Try again in a moment.").because(err)
		failure.status = http.StatusServiceUnavailable
		failure.retryAfter = time.Second
		level = slog.LevelError
	}
	attributes := []any{"path", r.URL.Path, "error", failure.Code, "description", failure.Description}
	if failure.cause != nil {
		attributes = append(attributes, "cause", fmt.Sprintf("%.1000s", failure.cause))
	}
	s.config.Logger.Log(r.Context(), level, "OAuth request refused", attributes...)
	s.audit(r.Context(), EventRefusal, *auditInfoOf(r.Context()), failure.Code)
	if failure.retryAfter > 0 {
		w.Header().Set("Retry-After", httpserver.RetryAfter(failure.retryAfter))
	}
	return failure
}

// api returns the handler for a POST endpoint that clients call directly and that answers in JSON.
func (s *Server) api(serve func(http.ResponseWriter, *http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if !httpserver.Open(w, r, http.MethodPost) {
			return
		}
		r.Body = http.MaxBytesReader(w, r.Body, maxBodyBytes)
		w.Header().Set("Pragma", "no-cache")
		if err := serve(w, r); err != nil {
			failure := s.report(w, r, err)
			if failure.status == http.StatusUnauthorized && r.Header.Get("Authorization") != "" {
				w.Header().Set("WWW-Authenticate", `Basic realm="oauth"`)
			}
			httpserver.WriteJSON(w, failure.status, failure)
		}
	}
}

// postedForm returns the body's parameters. Query parameters are ignored, because URLs end up in logs.
func postedForm(r *http.Request, repeatable string) (url.Values, error) {
	if err := r.ParseForm(); err != nil {
		return nil, unreadable(err, refuse("invalid_request", "The body is not a well-formed form."))
	}
	if len(r.PostForm) == 0 {
		return nil, refuse("invalid_request", "Send the parameters in the body, as application/x-www-form-urlencoded.")
	}
	return r.PostForm, checkRepeats(r.PostForm, repeatable)
}

func unreadable(err error, otherwise *refusal) *refusal {
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return refuse(otherwise.Code, fmt.Sprintf("The body is larger than %d bytes.", tooLarge.Limit)).
			withStatus(http.StatusRequestEntityTooLarge)
	}
	return otherwise
}

// checkRepeats applies RFC 6749 section 3.1.
func checkRepeats(parameters url.Values, repeatable string) error {
	for name, values := range parameters {
		if len(values) > 1 && name != repeatable {
			return refuse("invalid_request", "A parameter is given twice.").because(fmt.Errorf("%.40q", name))
		}
	}
	return nil
}
