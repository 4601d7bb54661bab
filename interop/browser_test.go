package interop

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestChromiumClicksThroughThePages(t *testing.T) {
	tab := startChromium(t)
	server := harness.Start(t, "signin", "SIGNIN_USERS=alice:wonderland:acme")
	// A name with nowhere to break is the hardest on a narrow page.
	long := strings.Repeat("W", 100)
	reader := newBrowserApp(t, server, "Report Viewer")
	writer := newBrowserApp(t, server, "Code Editor")
	stranger := newBrowserApp(t, server, long)

	t.Log("log in, and allow with the elevated box left alone")
	tab.do("open", reader.link("mcp")).shows("Log in to Rows")
	tab.do("inspect", "login")
	tab.logIn("wrong").shows("password is wrong")
	tab.do("inspect", "login-failed")
	tab.logIn("wonderland").shows("Report Viewer", "alice (acme)", "Read your team's rows", "Add rows", "Warning", reader.host()).hasTicked()
	tab.do("submit", "Allow")
	readToken := reader.redeem()
	reader.wantAccess(readToken, http.StatusOK, http.StatusForbidden)

	t.Log("tick the box and allow, by keyboard alone")
	tab.do("open", writer.link("mcp")).hasTicked()
	tab.do("inspect", "consent")
	tab.do("keys", "Tab", "Space").hasTicked("mcp:write")
	tab.do("keys", "Tab", "Tab", "Enter")
	writeToken := writer.redeem()
	writer.wantAccess(writeToken, http.StatusOK, http.StatusOK)

	t.Log("untick what the client asked for")
	tab.do("open", stranger.link("mcp:write")).shows(long).hasTicked("mcp:write")
	tab.do("inspect", "consent-long")
	tab.do("toggle", "Add rows").hasTicked()
	tab.do("submit", "Allow")
	stranger.wantAccess(stranger.redeem(), http.StatusOK, http.StatusForbidden)

	t.Log("deny a step up")
	tab.do("open", reader.link("mcp:write")).shows("asked for this elevated access").hasTicked("mcp:write")
	tab.do("inspect", "consent-ticked")
	tab.do("submit", "Deny")
	if answer := reader.answer(); answer.Get("error") != "access_denied" || answer.Has("code") {
		t.Errorf("denying gave %v", answer)
	}
	reader.wantAccess(readToken, http.StatusOK, http.StatusForbidden)

	t.Log("revoke, one client at a time")
	tab.do("open", server.Base+"/oauth/connections").shows("Report Viewer", "Code Editor", long)
	tab.do("inspect", "connections")
	if left := tab.do("submit", "Revoke Code Editor"); strings.Contains(left.Text, "Code Editor") {
		t.Errorf("a revoked client is listed:\n%s", left.Text)
	}
	writer.wantAccess(writeToken, http.StatusUnauthorized, http.StatusUnauthorized)
	reader.wantAccess(readToken, http.StatusOK, http.StatusForbidden)
	tab.do("submit", "Revoke "+long)
	tab.do("submit", "Revoke Report Viewer").shows("No application can act as alice")
	tab.do("inspect", "connections-empty")
	reader.wantAccess(readToken, http.StatusUnauthorized, http.StatusUnauthorized)

	tab.do("open", server.Base+"/oauth/authorize?client_id=unknown").shows("does not know the application", "invalid_client")
	tab.do("inspect", "error")

	t.Log("an error for a client elsewhere is a page with a link")
	elsewhere := registerApp(t, server, "https://client.example/callback", "none")
	query := url.Values{"response_type": {"token"}, "client_id": {elsewhere.ID}, "redirect_uri": {elsewhere.callback}}
	tab.do("open", server.Base+"/oauth/authorize?"+query.Encode()).shows("unsupported_response_type", "Return to client.example")
	tab.do("inspect", "error-link")
}

// chromiumTab is a running js/pages.js.
type chromiumTab struct {
	t     *testing.T
	steps *json.Encoder
	pages *json.Decoder
}

func startChromium(t *testing.T) *chromiumTab {
	t.Helper()
	arguments := []string{"pages.js", needChromium(t)}
	if folder := os.Getenv("MCPGUARD_SCREENSHOTS"); folder != "" {
		folder, err := filepath.Abs(folder)
		if err != nil {
			t.Fatal(err)
		}
		arguments = append(arguments, folder)
	}
	// The test's context is not used, since it would kill Node and leave Chromium's profile behind.
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	t.Cleanup(cancel)
	command := harness.Node(ctx, t, arguments...)
	// Distributions start Chromium through a shell script.
	command.Env = append(command.Env, "PATH="+os.Getenv("PATH"), "HOME="+t.TempDir())
	var log bytes.Buffer
	command.Stderr = &log
	stdin, err := command.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	stdout, err := command.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		stdin.Close()
		if err := command.Wait(); err != nil {
			t.Errorf("pages.js: %v\n%s", err, &log)
		}
	})
	return &chromiumTab{t, json.NewEncoder(stdin), json.NewDecoder(stdout)}
}

func needChromium(t *testing.T) string {
	t.Helper()
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	const hint = "put chromium on PATH, as with `apt-get install chromium`"
	if os.Getenv("CI") == "true" {
		t.Fatal(hint)
	}
	t.Skip(hint)
	return ""
}

// do runs one of pages.js's actions with its arguments, and returns the resulting page.
func (c *chromiumTab) do(step ...string) chromiumPage {
	c.t.Helper()
	page := chromiumPage{t: c.t}
	err := c.steps.Encode(step)
	if err == nil {
		err = c.pages.Decode(&page)
	}
	if err != nil {
		c.t.Fatalf("%q: %v", step, err)
	}
	return page
}

func (c *chromiumTab) logIn(password string) chromiumPage {
	c.t.Helper()
	c.do("fill", "Username", "alice")
	c.do("fill", "Password", password)
	return c.do("submit", "Log in")
}

type chromiumPage struct {
	t      *testing.T
	Text   string
	Ticked []string
}

func (p chromiumPage) shows(texts ...string) chromiumPage {
	p.t.Helper()
	for _, text := range texts {
		if !strings.Contains(p.Text, text) {
			p.t.Fatalf("the page lacks %q:\n%s", text, p.Text)
		}
	}
	return p
}

func (p chromiumPage) hasTicked(scopes ...string) {
	p.t.Helper()
	if !slices.Equal(p.Ticked, scopes) {
		p.t.Fatalf("ticked: %q, want %q", p.Ticked, scopes)
	}
}

// browserApp is a registered client that awaits the browser on loopback.
type browserApp struct {
	t                      *testing.T
	base, id, redirect     string
	state, verifier, tools string
	answers                chan url.Values
}

func newBrowserApp(t *testing.T, server *harness.Process, name string) *browserApp {
	t.Helper()
	a := &browserApp{t: t, base: server.Base, tools: server.Base + "/acme/mcp", answers: make(chan url.Values, 8)}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /callback", func(w http.ResponseWriter, r *http.Request) {
		a.answers <- r.URL.Query()
		fmt.Fprint(w, "You may close this tab.")
	})
	listener := httptest.NewServer(mux)
	t.Cleanup(listener.Close)
	a.redirect = listener.URL + "/callback"
	a.id = a.post("/oauth/register", "application/json", fmt.Sprintf(`{"client_name":%q,"redirect_uris":[%q]}`, name, a.redirect), "client_id")
	return a
}

func (a *browserApp) host() string { return strings.Split(a.redirect, "/")[2] }

// post returns one field of the answer.
func (a *browserApp) post(path, contentType, body, field string) string {
	a.t.Helper()
	response, err := http.Post(a.base+path, contentType, strings.NewReader(body))
	if err != nil {
		a.t.Fatal(err)
	}
	defer response.Body.Close()
	var fields map[string]any
	text, err := io.ReadAll(response.Body)
	if err == nil {
		err = json.Unmarshal(text, &fields)
	}
	value, _ := fields[field].(string)
	if value == "" {
		a.t.Fatalf("POST %s: %s %s, %v", path, response.Status, text, err)
	}
	return value
}

// link returns the authorization URL for a new sign-in.
func (a *browserApp) link(scope string) string {
	a.state = rand.Text()
	a.verifier = rand.Text() + rand.Text()
	challenge := sha256.Sum256([]byte(a.verifier))
	return a.base + "/oauth/authorize?" + url.Values{
		"response_type": {"code"}, "client_id": {a.id}, "redirect_uri": {a.redirect}, "scope": {scope}, "state": {a.state}, "resource": {a.tools},
		"code_challenge": {base64.RawURLEncoding.EncodeToString(challenge[:])}, "code_challenge_method": {"S256"},
	}.Encode()
}

// answer returns the query of the redirect to the app. It need not wait, since a step ends only when its page has loaded.
func (a *browserApp) answer() url.Values {
	a.t.Helper()
	if len(a.answers) != 1 {
		a.t.Fatalf("the browser came back %d times", len(a.answers))
	}
	answer := <-a.answers
	if answer.Get("state") != a.state || answer.Get("iss") != a.base {
		a.t.Fatalf("wrong state or iss in %v", answer)
	}
	return answer
}

func (a *browserApp) redeem() string {
	a.t.Helper()
	return a.post("/oauth/token", "application/x-www-form-urlencoded", url.Values{
		"grant_type": {"authorization_code"}, "client_id": {a.id}, "redirect_uri": {a.redirect}, "code": {a.answer().Get("code")}, "code_verifier": {a.verifier},
	}.Encode(), "access_token")
}

// wantAccess checks the HTTP status that token gets for reading and for writing.
func (a *browserApp) wantAccess(token string, read, write int) {
	a.t.Helper()
	for tool, want := range map[string]int{"list_rows": read, "insert_row": write} {
		answer, err := mcpclient.Client{URL: a.tools, Token: token}.Call(a.t.Context(), mcp.MethodToolsCall, mcpclient.Object{"name": tool, "arguments": mcpclient.Object{"row": mcpclient.Object{"n": 1}}})
		if err != nil {
			a.t.Fatal(err)
		}
		if answer.Status != want || (answer.Err() == nil) != (want == http.StatusOK) {
			a.t.Errorf("%s: HTTP %d %s, want %d", tool, answer.Status, answer.Body, want)
		}
	}
}
