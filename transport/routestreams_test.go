package transport_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// mountEvents serves a public stream at /events. When its context ends, the handler writes why.
func (s *site) mountEvents() {
	s.mux.Handle("/events", s.Guard.Protect(mcpguard.Route{
		Name:   "events",
		Scopes: scopes.Public(),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
			_, _ = fmt.Fprint(w, context.Cause(r.Context()))
		}),
	}))
}

// openStream sends a GET, and returns the body of its response.
func openStream(t *testing.T, c mcptest.Client) io.Reader {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	return mcptest.Must(c.Open(ctx, "GET", nil)).Body
}

func readToEnd(t *testing.T, body io.Reader) string {
	t.Helper()
	text, err := io.ReadAll(body)
	mcptest.Equal(t, err, nil)
	return string(text)
}

func TestRouteStreamBeyondTheLimitEndsAtOnce(t *testing.T) {
	s := newSite(t, mcpguard.Config{})
	s.mountEvents()
	s.mount("/plain", mcpguard.Route{}, sayOK)
	c := s.client("/events")
	for range 256 {
		openStream(t, c)
		<-s.events
	}
	mcptest.Contains(t, readToEnd(t, openStream(t, c)), "may have 256 streams")
	mcptest.Equal(t, (<-s.events).Allowed, true)
	mcptest.Equal(t, len(s.events), 1)
	mcptest.Equal(t, (<-s.events).Reason, auth.ReasonRateLimited)

	// A response that is not flushed is no stream, and other callers have limits of their own.
	s.client("/plain").With("Accept", "text/event-stream").Send("GET", "").HasStatus(200)
	other := openStream(t, s.anonymous("/events"))
	s.Guard.EndStreams()
	mcptest.Contains(t, readToEnd(t, other), "shutting down")
}

func TestRouteStreamCountsOnceAndOnlyWhileItIsOpen(t *testing.T) {
	s := newSite(t, mcpguard.Config{})
	s.mux.Handle("/short", s.Guard.Protect(mcpguard.Route{Name: "short", Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.(http.Flusher).Flush()
		w.(http.Flusher).Flush()
		_, _ = fmt.Fprint(w, context.Cause(r.Context()))
	})}))
	c := s.client("/short")
	for range 257 {
		mcptest.Equal(t, string(c.Send("GET", "").Body), "<nil>")
		<-s.events
	}
}

func TestHijackedRouteEndsWithItsToken(t *testing.T) {
	s := newSite(t, mcpguard.Config{})
	s.mux.Handle("/socket", s.Guard.Protect(mcpguard.Route{Name: "socket", Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		connection, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			t.Error(err)
			return
		}
		defer connection.Close()
		_, _ = io.WriteString(connection, "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n")
		<-r.Context().Done()
		_, _ = fmt.Fprint(connection, context.Cause(r.Context()))
	})}))
	body := openStream(t, s.client("/socket"))
	s.Advance(2 * time.Hour)
	mcptest.Contains(t, readToEnd(t, body), "expired")
}
