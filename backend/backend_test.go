package backend_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// mirror redirects to the query's "to", or answers with the Authorization header that it got.
func mirror(w http.ResponseWriter, r *http.Request) {
	if to := r.URL.Query().Get("to"); to != "" {
		http.Redirect(w, r, to, http.StatusFound)
		return
	}
	_, _ = io.WriteString(w, r.Header.Get("Authorization"))
}

func get(client *http.Client, url string) string {
	response, err := client.Get(url)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	return string(mcptest.Must(io.ReadAll(response.Body)))
}

func TestTheCredentialStaysAtItsOrigin(t *testing.T) {
	ours := serve(t, mirror)
	other := serve(t, mirror)
	b := mcptest.Must(backend.New(backend.Config{URL: ours + "/api/", Source: "Forward"}))
	client := b.Client(guardtest.Context(t, guardtest.Caller{}))
	mcptest.Equal(t, b.URL("/items"), ours+"/api/items")
	via := func(first, then string) string { return first + "?to=" + url.QueryEscape(then) }
	for target, want := range map[string]string{
		b.URL("items"):              "Bearer test-token",
		via(ours, ours):             "Bearer test-token",
		other:                       "",
		via(ours, other):            "",
		via(other, ours):            "",
		via(ours, via(other, ours)): "",
	} {
		if got := get(client, target); got != want {
			t.Errorf("%s got %q, want %q", target, got, want)
		}
	}
}

func TestWithNoCredentialNothingIsSent(t *testing.T) {
	address := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("the backend was called") })
	forward := mcptest.Must(backend.New(backend.Config{URL: address, Source: backend.SourceForward}))
	user := guardtest.Context(t, guardtest.Caller{})
	for i, client := range []*http.Client{
		forward.Client(t.Context()),
		forward.Client(auth.NewContext(t.Context(), auth.Context{ClientID: "no token"})),
		backend.For(user).Client(user),
		mcptest.Must(backend.New(backend.Config{URL: address})).Client(user),
	} {
		if _, err := client.Get(address); !errors.Is(err, auth.ErrUnauthorized) {
			t.Errorf("client %d: %v", i, err)
		}
	}
	key := auth.NewContext(t.Context(), auth.Context{Kind: auth.KindAppKey, Token: auth.NewSecret("mgk_key")})
	mcptest.Contains(t, get(forward.Client(key), address), "never passed on")
	mcptest.Contains(t, get(mcptest.Must(backend.New(backend.Config{Source: backend.SourceForward})).Client(user), address), "MCP_BACKEND_URL")
}

func TestInvalidConfig(t *testing.T) {
	_, err := backend.New(backend.Config{URL: "http://api.acme.test", Source: backend.SourceExchange})
	mcptest.Contains(t, err.Error(), "MCP_BACKEND_URL: must use https", "MCP_BACKEND_CLIENT_ID", "MCP_BACKEND_TOKEN_URL")
	_, err = backend.New(backend.Config{Source: backend.SourceLocal, Local: backend.LocalConfig{APIKey: "key"}})
	mcptest.Contains(t, err.Error(), "set both or neither")
	_, err = backend.New(backend.Config{Source: "passthrough"})
	mcptest.Contains(t, err.Error(), "MCP_BACKEND_SOURCE")
}

func TestExchange(t *testing.T) {
	var asked atomic.Int32
	issuer := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			fmt.Fprintf(w, `{"issuer":"http://%s","token_endpoint":"http://%[1]s/token"}`, r.Host)
			return
		}
		id, secret, _ := r.BasicAuth()
		mcptest.Equal(t, fmt.Sprintln(id, secret, r.FormValue("grant_type"), r.FormValue("subject_token_type"), r.FormValue("scope")),
			"server s%3Acret urn:ietf:params:oauth:grant-type:token-exchange urn:ietf:params:oauth:token-type:access_token a b\n")
		subject := r.FormValue("subject_token")
		if code, refuse := strings.CutPrefix(subject, "refuse:"); refuse {
			w.WriteHeader(http.StatusBadRequest)
			fmt.Fprintf(w, `{"error":%q,"error_description":%q}`, code, subject)
			return
		}
		fmt.Fprintf(w, `{"access_token":"%s for %s #%d","token_type":"Bearer","expires_in":"300"}`, subject, r.FormValue("audience"), asked.Add(1))
	})
	to := func(audience string) *backend.Backend {
		return mcptest.Must(backend.New(backend.Config{Source: backend.SourceExchange, Exchange: backend.ExchangeConfig{
			Issuer: issuer, ClientID: "server", ClientSecret: "s:cret", Audience: audience, Scopes: []string{"a", "b"},
		}}))
	}
	timer := new(clock.Clock)
	as := func(token, issuer string) context.Context {
		return auth.NewContext(clock.NewContext(t.Context(), timer), auth.Context{Subject: "same", Issuer: issuer, Token: auth.NewSecret(token)})
	}
	api := to("api")
	var callers sync.WaitGroup
	for range 10 {
		callers.Go(func() { _, _ = api.Token(as("ann", issuer)) })
	}
	callers.Wait()
	mcptest.Equal(t, mcptest.Must(api.Token(as("ann", issuer))).Reveal(), "ann for api #1")
	mcptest.Equal(t, mcptest.Must(api.Token(as("bob", issuer))).Reveal(), "bob for api #2")
	mcptest.Equal(t, mcptest.Must(to("files").Token(as("ann", issuer))).Reveal(), "ann for files #3")
	timer.Advance(271 * time.Second)
	mcptest.Equal(t, mcptest.Must(api.Token(as("ann", issuer))).Reveal(), "ann for api #4")

	_, err := api.Token(as("ann", "https://other.test"))
	mcptest.Equal(t, errors.Is(err, auth.ErrForbidden), true)
	for code, class := range map[string]error{"invalid_grant": auth.ErrUnauthorized, "invalid_target": auth.ErrForbidden, "invalid_client": auth.ErrUnavailable} {
		_, err := api.Token(as("refuse:"+code, issuer))
		mcptest.Equal(t, errors.Is(err, class), true)
		mcptest.Lacks(t, fmt.Sprint(err, errors.Unwrap(err)), "refuse:")
	}
	mcptest.Equal(t, asked.Load(), 4)
}

func Example() {
	api := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		fmt.Println(r.URL.Path, r.Header.Get("Authorization"))
	}))
	defer api.Close()
	// The guard sets these up for each request.
	configured, _ := backend.New(backend.Config{URL: api.URL, Source: backend.SourceForward})
	ctx := auth.NewContext(backend.NewContext(context.Background(), configured), auth.Context{Subject: "ann", Token: auth.NewSecret("ann's")})

	// In a handler:
	b := backend.For(ctx)
	if response, err := b.Client(ctx).Get(b.URL("/workspace")); err == nil {
		response.Body.Close()
	}
	// Output: /workspace Bearer ann's
}
