package transport_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/transport"
)

// site is a guarded server with plain routes beside its endpoint.
type site struct {
	*guardtest.Server
	t      *testing.T
	mux    *http.ServeMux
	log    mcptest.Log
	runs   atomic.Int32
	events chan mcpguard.AuditEvent
}

func newSite(t *testing.T, config mcpguard.Config) *site {
	s := &site{t: t, mux: http.NewServeMux(), events: make(chan mcpguard.AuditEvent, 100)}
	config.HTTP.Routes = s.mux
	config.Logger = slog.New(slog.NewTextHandler(&s.log, nil))
	config.Audit = func(_ context.Context, event mcpguard.AuditEvent) { s.events <- event }
	s.Server = guardtest.NewServer(t, server.NewMCPServer("test", "1"), config)
	return s
}

// mount serves route at pattern. Its handler answers with what do returns.
func (s *site) mount(pattern string, route mcpguard.Route, do func(*http.Request) (string, error)) {
	route.Name = cmp.Or(route.Name, pattern)
	route.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.runs.Add(1)
		text, err := do(r)
		if err != nil {
			transport.WriteError(w, r, err)
			return
		}
		_, _ = io.WriteString(w, text)
	})
	s.mux.Handle(pattern, s.Guard.Protect(route))
}

func sayOK(*http.Request) (string, error) { return "ok", nil }

// client returns a client for path, with a token of the tenant acme that has held.
func (s *site) client(path string, held ...string) mcptest.Client {
	c := s.anonymous(path)
	c.Token = s.Issuer.Token(guardtest.Caller{Subject: "ann", Tenant: "acme", Scopes: held})
	return c
}

func (s *site) anonymous(path string) mcptest.Client {
	base := "http://" + strings.Split(s.URL, "/")[2]
	return mcptest.Client{T: s.t, Client: mcpclient.Client{URL: base + path}}.With("Accept", "application/json")
}

func (s *site) assertRuns(want int32) {
	s.t.Helper()
	mcptest.Equal(s.t, s.runs.Swap(0), want)
}

func assertRefused(t *testing.T, answer mcptest.Answer, status int, reason auth.Reason) mcptest.Answer {
	t.Helper()
	mcptest.Contains(t, string(answer.HasStatus(status).Body), `"error":"`+string(reason)+`"`)
	return answer
}

func TestRouteNeedsItsRuleAndGetsTheEndpointsChallenges(t *testing.T) {
	s := newSite(t, mcpguard.Config{Realm: "Acme tools", Hierarchy: scopes.Hierarchy{"admin": {"export"}}})
	s.mount("GET /export", mcpguard.Route{Name: "export", Scopes: scopes.All("export")}, sayOK)

	challenge := assertRefused(t, s.anonymous("/export").Send("GET", ""), 401, auth.ReasonMissingToken).Challenge(`Bearer realm="Acme tools", scope="export"`)
	mcptest.Equal(t, challenge, s.anonymous("/mcp").Initialize().Challenge())
	assertRefused(t, s.anonymous("/export").With("Authorization", "Bearer bad").Send("GET", ""), 401, auth.ReasonInvalidToken)
	assertRefused(t, s.client("/export", "other").Send("GET", ""), 403, auth.ReasonMissingScope).Challenge(`error="insufficient_scope", scope="export"`)
	s.assertRuns(0)

	s.client("/export", "admin").Send("GET", "").HasStatus(200)
	s.assertRuns(1)
	var last mcpguard.AuditEvent
	for len(s.events) > 0 {
		last = <-s.events
	}
	mcptest.Equal(t, fmt.Sprint(last.Method, " ", last.Name, " ", last.Subject, " ", last.Allowed), "http/GET export ann true")
	mcptest.Equal(t, s.Guard.Definitions()[0], mcpguard.Definition{Kind: "route", Name: "export", Rule: "export"})
}

func TestRouteSharesStateWithToolsAndSeesNoCredential(t *testing.T) {
	s := newSite(t, mcpguard.Config{})
	s.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("put"), Handler: func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return mcp.NewToolResultText("saved"), state.For(ctx).Set(ctx, "key", "from the tool")
	}})
	s.mount("/get", mcpguard.Route{}, func(r *http.Request) (string, error) {
		value := "nothing"
		_ = state.For(r.Context()).Get(r.Context(), "key", &value)
		return value + r.Header.Get("Authorization"), nil
	})
	s.client("/mcp").Tool("put", nil).OK()
	mcptest.Equal(t, string(s.client("/get").Send("GET", "").Body), "from the tool")
	other := s.anonymous("/get")
	other.Token = s.Issuer.Token(guardtest.Caller{Tenant: "globex"})
	mcptest.Equal(t, string(other.Send("GET", "").Body), "nothing")
}

func TestRouteRuleReadsPathWildcards(t *testing.T) {
	s := newSite(t, mcpguard.Config{})
	s.mount("/teams/{team}/report", mcpguard.Route{Scopes: scopes.All("team:{team}:read")}, sayOK)
	s.mount("/misspelled/{name}", mcpguard.Route{Scopes: scopes.All("team:{team}:read")}, sayOK)
	s.mount("/apps/{app...}", mcpguard.Route{Target: func(_ context.Context, _ auth.Context, arguments scopes.Arguments) (scopes.Rights, error) {
		app, err := arguments.String("app")
		return scopes.Rights{Target: app, CanManage: app != "theirs"}, err
	}}, sayOK)

	assertRefused(t, s.client("/teams/red/report?team=blue", "team:blue:read").Send("GET", ""), 403, auth.ReasonMissingScope)
	assertRefused(t, s.client("/misspelled/blue", "team:blue:read").Send("GET", ""), 400, auth.ReasonInvalidArguments)
	assertRefused(t, s.client("/apps/theirs").Send("DELETE", ""), 403, auth.ReasonEndpointForbidden)
	assertRefused(t, s.client("/apps/%ff").Send("DELETE", ""), 400, auth.ReasonInvalidArguments)
	s.assertRuns(0)
	s.client("/teams/blue/report", "team:blue:read").Send("GET", "").HasStatus(200)
	s.client("/apps/mine").Send("DELETE", "").HasStatus(200)
	s.assertRuns(2)
}

func TestRouteWithoutARuleGetsTheDefaultAndRefusesAppKeys(t *testing.T) {
	s := newSite(t, mcpguard.Config{DefaultScopes: []string{"base"}, AppKeys: true})
	s.mount("/plain", mcpguard.Route{}, sayOK)
	s.mount("/keys", mcpguard.Route{AppKeys: true}, sayOK)
	s.mount("/open", mcpguard.Route{Scopes: scopes.Public()}, sayOK)
	owner := auth.NewContext(state.NewContext(t.Context(), s.Guard.Store()), auth.Context{Subject: "ann", TenantID: "acme", Scopes: []string{"base"}})
	_, key, err := appkey.Create(owner, appkey.Spec{Scopes: []string{"base"}})
	mcptest.Equal(t, err, nil)

	assertRefused(t, s.client("/plain").Send("GET", ""), 403, auth.ReasonMissingScope)
	assertRefused(t, s.anonymous("/plain").With("Authorization", "Bearer "+key.Reveal()).Send("GET", ""), 403, auth.ReasonOAuthOnly)
	assertRefused(t, s.anonymous("/open").With("Authorization", "Bearer bad").Send("GET", ""), 401, auth.ReasonInvalidToken)
	// A public route does not open the endpoint.
	s.anonymous("/mcp").Initialize().HasStatus(401)
	s.assertRuns(0)
	s.anonymous("/keys").With("Authorization", "Bearer "+key.Reveal()).Send("GET", "").HasStatus(200)
	s.anonymous("/open").Send("GET", "").HasStatus(200)
	s.assertRuns(2)
}

func TestRouteHasTheEndpointsLimits(t *testing.T) {
	s := newSite(t, mcpguard.Config{HTTP: mcpguard.HTTPConfig{MaxBodyBytes: 200, RateLimitPerCaller: 2}})
	s.mount("/upload", mcpguard.Route{}, func(r *http.Request) (string, error) {
		body, err := io.ReadAll(r.Body)
		return string(body), err
	})
	c := s.client("/upload")
	large := strings.Repeat("x", 201)
	assertRefused(t, c.Send("POST", large), 413, auth.ReasonTooLarge)
	assertRefused(t, c.With("Origin", "https://other.example").Send("POST", ""), 403, auth.ReasonForeignOrigin)
	s.assertRuns(0)

	// In the program's own router, the route checks the host itself. A body of unknown length is cut off.
	for host, status := range map[string]int{"other.example": 403, "localhost": 413} {
		request := httptest.NewRequest(http.MethodPost, "http://"+host+"/upload", io.MultiReader(strings.NewReader(large)))
		request.Header.Set("Authorization", "Bearer "+c.Token)
		response := httptest.NewRecorder()
		s.mux.ServeHTTP(response, request)
		mcptest.Equal(t, response.Code, status)
	}
	s.assertRuns(1)

	s.client("/mcp").Call(mcp.MethodPing, nil).OK()
	mcptest.Equal(t, assertRefused(t, c.Send("POST", ""), 429, auth.ReasonRateLimited).Header.Get("Retry-After"), "30")
	s.assertRuns(0)
}

func TestWriteErrorChallengesAndHidesOtherErrors(t *testing.T) {
	s := newSite(t, mcpguard.Config{})
	s.mount("/computed", mcpguard.Route{Scopes: scopes.All("read")}, func(r *http.Request) (string, error) { return "", scopes.Check(r.Context(), "more") })
	s.mount("/broken", mcpguard.Route{}, func(*http.Request) (string, error) { return "", errors.New("private detail") })
	assertRefused(t, s.client("/computed", "read").Send("GET", ""), 403, auth.ReasonMissingScope).Challenge(`scope="read more"`)
	mcptest.Equal(t, (<-s.events).Allowed, true)
	mcptest.Equal(t, (<-s.events).Reason, auth.ReasonMissingScope)
	mcptest.Lacks(t, string(assertRefused(t, s.client("/broken").Send("GET", ""), 500, auth.ReasonInternalError).Body), "private detail")
	mcptest.Contains(t, s.log.String(), "private detail")
}

func TestRoutePanicsAreLoggedWithoutTheToken(t *testing.T) {
	s := newSite(t, mcpguard.Config{})
	s.mount("/rule", mcpguard.Route{Scopes: scopes.Func(func(context.Context, scopes.Arguments) (scopes.Rule, error) { panic("in the rule") })}, sayOK)
	s.mount("/handler", mcpguard.Route{}, func(r *http.Request) (string, error) {
		who, _ := auth.FromContext(r.Context())
		panic("in the handler " + who.Token.Reveal())
	})
	assertRefused(t, s.client("/rule").Send("GET", ""), 500, auth.ReasonInternalError)
	s.assertRuns(0)
	c := s.client("/handler")
	if _, err := c.Client.Send(t.Context(), "POST", nil); err == nil {
		t.Error("the connection was not aborted")
	}
	mcptest.Contains(t, s.log.String(), "in the rule", "in the handler [redacted]")
}

func TestRouteStreamEndsWithItsTokenOrAtShutdown(t *testing.T) {
	s := newSite(t, mcpguard.Config{})
	s.mux.Handle("/events", s.Guard.Protect(mcpguard.Route{
		Name:   "events",
		Scopes: scopes.Public(),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.(http.Flusher).Flush()
			<-r.Context().Done()
			_, _ = fmt.Fprint(w, context.Cause(r.Context()))
		}),
	}))
	signedIn := mcptest.Must(s.client("/events").Open(t.Context(), "GET", nil))
	anonymous := mcptest.Must(s.anonymous("/events").Open(t.Context(), "GET", nil))
	s.Advance(2 * time.Hour)
	mcptest.Contains(t, string(mcptest.Must(io.ReadAll(signedIn.Body))), "expired")
	s.Guard.EndStreams()
	mcptest.Contains(t, string(mcptest.Must(io.ReadAll(anonymous.Body))), "shutting down")
}

func TestMalformedRoutesPanic(t *testing.T) {
	s := newSite(t, mcpguard.Config{})
	s.mount("/taken", mcpguard.Route{Name: "taken", Scopes: scopes.All("read")}, sayOK)
	for want, route := range map[string]mcpguard.Route{
		"has no name":    {Handler: s.mux},
		"has no Handler": {Name: "a"},
		"already":        {Name: "taken", Scopes: scopes.Public(), Handler: s.mux},
	} {
		func() {
			defer func() { mcptest.Contains(t, fmt.Sprint(recover()), want) }()
			s.Guard.Protect(route)
		}()
	}
	s.anonymous("/taken").Send("GET", "").HasStatus(401)
}

func TestHandlersRulesAndResolversLearnTheEndpoint(t *testing.T) {
	owners := map[string]string{"acme": "acme", "globex": "globex"}
	s := newSite(t, mcpguard.Config{HTTP: mcpguard.HTTPConfig{
		EndpointPath: "/{slug}/mcp",
		EndpointTenant: func(_ context.Context, wildcards map[string]string) (string, error) {
			return owners[wildcards["slug"]], nil
		},
	}})
	seen := make(chan string, 3)
	note := func(ctx context.Context) string {
		endpoint, ok := transport.EndpointFromContext(ctx)
		text := fmt.Sprint(endpoint, ok)
		clear(endpoint.Wildcards) // This must not affect the next reader.
		return text
	}
	s.Guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool("t"),
		Scopes: scopes.Func(func(ctx context.Context, _ scopes.Arguments) (scopes.Rule, error) {
			seen <- note(ctx)
			return scopes.Public(), nil
		}),
		Target: func(ctx context.Context, _ auth.Context, _ scopes.Arguments) (scopes.Rights, error) {
			seen <- note(ctx)
			return scopes.Rights{CanManage: true}, nil
		},
		Handler: func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			seen <- note(ctx)
			return mcp.NewToolResultText("ran"), nil
		},
	})
	const want = "{/acme/mcp map[slug:acme] acme} true"
	s.client("/acme/mcp").Tool("t", nil).OK()
	mcptest.Equal(t, [3]string{<-seen, <-seen, <-seen}, [3]string{want, want, want})

	describe := func(r *http.Request) (string, error) { return note(r.Context()), nil }
	s.mount("/{slug}/export", mcpguard.Route{}, describe)
	s.mount("/status", mcpguard.Route{}, describe)
	assertRefused(t, s.client("/globex/export").Send("GET", ""), 403, auth.ReasonWrongResource)
	assertRefused(t, s.client("/nobody/export").Send("GET", ""), 404, auth.ReasonUnknownEndpoint)
	assertRefused(t, s.client("/globex%2Fmcp%2F/export").Send("GET", ""), 404, auth.ReasonUnknownEndpoint)
	s.assertRuns(0)
	mcptest.Equal(t, string(s.client("/acme/export").Send("GET", "").Body), want)
	mcptest.Equal(t, string(s.client("/status").Send("GET", "").Body), "{ map[] } false")
}
