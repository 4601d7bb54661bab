package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/scopes"
)

const secret = "a-secret-of-thirty-two-characters"

// user runs the command line, with a home and variables of its own.
type user struct {
	t       *testing.T
	home    string
	input   string
	browser func(page string) error
}

func newUser(t *testing.T, env ...string) *user {
	u := &user{t: t, home: t.TempDir(), browser: func(string) error { return errors.New("none") }}
	for _, name := range append(settings.EnvNames(new(environment)), tokenVariable) {
		t.Setenv(name, "")
	}
	for _, variable := range append(env, "MCP_HOME="+u.home) {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, value)
	}
	return u
}

func (u user) piping(input string) *user {
	u.input = input
	return &u
}

// run returns standard output, and both outputs together.
func (u *user) run(wantExit int, args ...string) (out, all string) {
	u.t.Helper()
	var stdout, stderr bytes.Buffer
	p := &program{in: strings.NewReader(u.input), piped: u.input != "", out: &stdout, errOut: &stderr, onScreen: true, openBrowser: u.browser}
	if exit := p.run(u.t.Context(), args); exit != wantExit {
		u.t.Fatalf("%q exited with %d, want %d:\n%s%s", args, exit, wantExit, &stdout, &stderr)
	}
	return stdout.String(), stdout.String() + stderr.String()
}

func (u *user) says(wantExit int, args []string, parts ...string) string {
	u.t.Helper()
	_, all := u.run(wantExit, args...)
	mcptest.Contains(u.t, all, parts...)
	return all
}

func words(args ...string) []string { return args }

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return value
}

// guarded serves the tools echo (scope read) and wipe (scope admin), and counts their runs.
func guarded(t *testing.T, config mcpguard.Config) (*guardtest.Server, *atomic.Int32) {
	s := guardtest.NewServer(t, server.NewMCPServer("test", "1"), config)
	runs := new(atomic.Int32)
	for name, scope := range map[string]string{"echo": "read", "wipe": "admin"} {
		s.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool(name), Scopes: scopes.All(scope),
			Handler: func(_ context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
				runs.Add(1)
				result := mcp.NewToolResultText("echo " + request.GetString("text", ""))
				result.IsError = request.GetBool("fail", false)
				return result, nil
			}})
	}
	return s, runs
}

type object = map[string]any

// fake is another vendor's MCP server and issuer, sound until a test spoils it.
type fake struct {
	URL              string
	resource, issuer object
	keys             string
	// routes replace the answer at "METHOD /path".
	routes map[string]http.HandlerFunc

	mu   sync.Mutex
	seen []string
}

func newFake(t *testing.T) *fake {
	f := &fake{routes: map[string]http.HandlerFunc{}}
	listener := httptest.NewServer(f)
	t.Cleanup(listener.Close)
	f.URL = listener.URL
	f.resource = object{"resource": f.URL + "/mcp", "authorization_servers": words(f.URL + "/as"), "scopes_supported": words("read")}
	f.issuer = object{
		"issuer": f.URL + "/as", "authorization_endpoint": f.URL + "/authorize?p=1", "token_endpoint": f.URL + "/token",
		"registration_endpoint": f.URL + "/register", "revocation_endpoint": f.URL + "/revoke", "jwks_uri": guardtest.NewIssuer(t).URL + "/keys",
		"response_types_supported": words("code"), "code_challenge_methods_supported": words("S256"),
	}
	return f
}

func (f *fake) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	route := r.Method + " " + r.URL.Path
	_ = r.ParseForm()
	f.mu.Lock()
	f.seen = append(f.seen, strings.TrimSpace(route+" "+r.Header.Get("Authorization")+r.PostForm.Encode()))
	f.mu.Unlock()
	w.Header().Set("Access-Control-Allow-Origin", "*")
	w.Header().Set("Access-Control-Allow-Headers", "Authorization, *")
	w.Header().Set("Access-Control-Expose-Headers", "WWW-Authenticate")
	if replaced := f.routes[route]; replaced != nil {
		replaced(w, r)
		return
	}
	switch route {
	case "OPTIONS /mcp", "OPTIONS /register", "POST /revoke", "GET /authorize":
	case "POST /mcp":
		w.Header().Set("WWW-Authenticate", `Basic realm="a, b", Bearer resource_metadata="`+f.URL+`/.well-known/oauth-protected-resource/mcp"`)
		w.WriteHeader(http.StatusUnauthorized)
	case "GET /.well-known/oauth-protected-resource/mcp":
		_ = json.NewEncoder(w).Encode(f.resource)
	case "GET /as/.well-known/openid-configuration":
		_ = json.NewEncoder(w).Encode(f.issuer)
	case "GET /keys":
		_, _ = io.WriteString(w, f.keys)
	case "POST /register":
		reply(http.StatusCreated, `{"client_id":"registered"}`)(w, r)
	case "POST /token":
		reply(http.StatusOK, `{"access_token":"opaque-access","refresh_token":"opaque-refresh","expires_in":3600}`)(w, r)
	default:
		http.NotFound(w, r)
	}
}

// requests returns what has been asked so far, a line each.
func (f *fake) requests() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return strings.Join(f.seen, "\n")
}

// reply answers with headers given as name, value, name, value.
func reply(status int, body string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// returnWith is a browser that comes straight back with each query, in which STATE stands for the right one.
func returnWith(queries ...string) func(string) error {
	return func(page string) error {
		asked := mcptest.Must(url.Parse(page)).Query()
		for _, query := range queries {
			mcptest.Must(http.Get(asked.Get("redirect_uri") + "?" + strings.ReplaceAll(query, "STATE", asked.Get("state")))).Body.Close()
		}
		return nil
	}
}
