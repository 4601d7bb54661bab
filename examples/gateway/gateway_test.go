package main

import (
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/examples/internal/demo"
	"github.com/mcpguard-go/mcpguard/guardtest"
)

var anonymous = guardtest.Caller{Anonymous: true}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func start(t *testing.T, config mcpguard.Config) (*guardtest.Server, *demo.Demo) {
	t.Helper()
	config.HTTP.Listener = must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { config.HTTP.Listener.Close() })
	trial, err := setUp(t.Context(), &config)
	if err != nil {
		t.Fatal(err)
	}
	server := guardtest.NewServer(t, newServer(), config)
	register(server.Guard)
	return server, trial
}

// wantSeen checks both the tool and the resource.
func wantSeen(t *testing.T, server *guardtest.Server, caller guardtest.Caller, audience any) {
	t.Helper()
	result, err := server.CallTool(caller, "workspace_get", nil)
	if err != nil {
		t.Fatal(err)
	}
	me := must(server.Client(caller).ReadResource(t.Context(), mcp.ReadResourceRequest{Params: mcp.ReadResourceParams{URI: identityURI}}))
	for text, workspace := range map[string]string{
		mcp.GetTextFromContent(result.Content[0]):      "demo's workspace",
		me.Contents[0].(mcp.TextResourceContents).Text: "",
	} {
		var got seen
		if want := (seen{workspace, "demo-user", "demo", audience}); json.Unmarshal([]byte(text), &got) != nil || got != want {
			t.Errorf("the backend said %s, want %+v", text, want)
		}
	}
}

func TestExchangeIsTheDefault(t *testing.T) {
	server, trial := start(t, mcpguard.Config{})
	wantSeen(t, server, guardtest.Caller{Credential: must(trial.Token(nil))}, apiAudience)
}

func TestForwardKeepsTheAudience(t *testing.T) {
	server, trial := start(t, mcpguard.Config{Backend: backend.Config{Source: backend.SourceForward}})
	wantSeen(t, server, guardtest.Caller{Credential: must(trial.Token(nil))}, trial.URL)
}

func TestLocalRefreshesItsLoginOnEveryStart(t *testing.T) {
	home := t.TempDir()
	for range 2 {
		server, _ := start(t, mcpguard.Config{Backend: backend.Config{Source: backend.SourceLocal, Local: backend.LocalConfig{Home: home}}})
		expired := string(must(os.ReadFile(filepath.Join(home, "config.json"))))
		wantSeen(t, server, anonymous, apiAudience)
		if string(must(os.ReadFile(filepath.Join(home, "config.json")))) == expired {
			t.Error("the refreshed login was not saved")
		}
	}
}

func TestARealLoginIsUsedAndKept(t *testing.T) {
	jwt := auth.JWTConfig{Secret: strings.Repeat("s", 32), Audience: "mine"}
	content := `{"oauth_client_id":"cli","access_token":"` + must(must(auth.NewJWT(jwt)).Mint(demo.User(nil), time.Hour)) + `"}`
	for _, mode := range []mcpguard.Mode{"", mcpguard.ModeLocal} {
		home := t.TempDir()
		path := filepath.Join(home, "config.json")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		server, _ := start(t, mcpguard.Config{Mode: mode, JWT: jwt, Backend: backend.Config{Source: backend.SourceLocal, Local: backend.LocalConfig{Home: home}}})
		wantSeen(t, server, anonymous, "mine")
		if got := string(must(os.ReadFile(path))); got != content {
			t.Errorf("mode %q changed the login to %s", mode, got)
		}
	}
}

func TestOAuthModeForwardsUnlessThereIsAnUpstreamClient(t *testing.T) {
	provider := guardtest.NewIssuer(t)
	config := mcpguard.Config{Mode: mcpguard.ModeOAuth, OAuth: provider.Config()}
	caller := guardtest.Caller{Credential: provider.Token(guardtest.Caller{Subject: "demo-user", Tenant: "demo", Claims: map[string]any{"aud": "guardtest"}})}
	server, _ := start(t, config)
	wantSeen(t, server, caller, "guardtest")

	config.Upstream.ClientID = "proxy"
	config.Upstream.ClientSecret = "secret"
	if _, err := setUp(t.Context(), &config); err != nil || config.Backend.Source != "" {
		t.Errorf("source = %q, %v; want it left to the guard", config.Backend.Source, err)
	}
}

func TestBackendStatusMapsToADenialReason(t *testing.T) {
	for status, want := range map[int]error{
		http.StatusUnauthorized: auth.ErrUnauthorized,
		http.StatusForbidden:    auth.ErrForbidden,
		http.StatusBadGateway:   auth.ErrUnavailable,
		http.StatusOK:           auth.ErrUnavailable, // The body is not JSON.
	} {
		api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "no", status) }))
		t.Cleanup(api.Close)
		server, trial := start(t, mcpguard.Config{Backend: backend.Config{URL: api.URL}})
		if _, err := server.CallTool(guardtest.Caller{Credential: must(trial.Token(nil))}, "workspace_get", nil); !errors.Is(err, want) {
			t.Errorf("status %d: err = %v, want %v", status, err, want)
		}
	}
}
