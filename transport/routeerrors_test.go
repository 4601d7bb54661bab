package transport_test

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/transport"
)

func TestWriteErrorDropsTheHeadersOfTheIntendedBody(t *testing.T) {
	s := newSite(t, mcpguard.Config{})
	described := map[string]string{"Content-Length": "5", "Content-Encoding": "br", "Content-Disposition": "attachment", "Etag": `"1"`, "Last-Modified": "today"}
	s.mux.Handle("/file", s.Guard.Protect(mcpguard.Route{Name: "file", Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range described {
			w.Header().Set(name, value)
		}
		transport.WriteError(w, r, scopes.Check(r.Context(), "admin"))
	})}))
	answer := assertRefused(t, s.client("/file").Send("GET", ""), 403, auth.ReasonMissingScope)
	for name, value := range described {
		if answer.Header.Get(name) == value {
			t.Errorf("the refusal has the file's %s", name)
		}
	}
}

func TestRoutesOwnFailureIsLoggedAsAnError(t *testing.T) {
	s := newSite(t, mcpguard.Config{})
	s.mount("/broken", mcpguard.Route{}, func(*http.Request) (string, error) { return "", errors.New("disk full") })
	s.client("/broken").Send("GET", "").HasStatus(500)
	mcptest.Equal(t, regexp.MustCompile(`level=ERROR.*disk full`).MatchString(s.log.String()), true)
}

func TestRouteRefusesAWildcardThatItsRuleCannotRead(t *testing.T) {
	s := newSite(t, mcpguard.Config{})
	lenient := scopes.Func(func(context.Context, scopes.Arguments) (scopes.Rule, error) { return scopes.All("read"), nil })
	s.mount("/files/{path...}", mcpguard.Route{Scopes: lenient}, sayOK)
	assertRefused(t, s.client("/files/admin/x%FF", "read").Send("GET", ""), 400, auth.ReasonInvalidArguments)
	s.assertRuns(0)
}

func TestPreflightIsAnsweredWithoutTheRoutesHandler(t *testing.T) {
	s := newSite(t, mcpguard.Config{HTTP: mcpguard.HTTPConfig{AllowedOrigins: []string{"https://app.example"}}})
	s.mount("/open", mcpguard.Route{Scopes: scopes.Public()}, sayOK)
	answer := s.anonymous("/open").With("Origin", "https://app.example").With("Access-Control-Request-Method", "POST").Send("OPTIONS", "")
	mcptest.Equal(t, answer.Header.Get("Access-Control-Allow-Origin"), "https://app.example")
	s.assertRuns(0)
}

func TestOversizedRequestFromAForeignOriginIsRefusedForItsOrigin(t *testing.T) {
	s := newSite(t, mcpguard.Config{HTTP: mcpguard.HTTPConfig{MaxBodyBytes: 200}})
	s.mount("/upload", mcpguard.Route{}, sayOK)
	assertRefused(t, s.client("/upload").With("Origin", "https://other.example").Send("POST", strings.Repeat("x", 201)), 403, auth.ReasonForeignOrigin)
	s.assertRuns(0)
}
