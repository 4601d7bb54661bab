package authserver_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
)

type object = mcpclient.Object

const (
	callback = "http://127.0.0.1:4000/callback"
	verifier = "0123456789012345678901234567890123456789-._~"
)

// fixture is a guarded server that signs clients in. Its tools are "whoami", and "write" for mcp:write.
type fixture struct {
	*guardtest.Server
	t     *testing.T
	base  string
	log   *mcptest.Log
	store *spyStore
	runs  atomic.Int32
	// demoted takes mcp:write from what ann may grant.
	demoted atomic.Bool
}

// spyStore remembers all that was written, and fails while down is set.
type spyStore struct {
	state.Store
	written mcptest.Log
	down    atomic.Bool
	reads   atomic.Int32
	// failReads counts down the reads that are to fail.
	failReads atomic.Int32
}

func (s *spyStore) Get(ctx context.Context, space, key string) (state.Record, error) {
	s.reads.Add(1)
	if s.down.Load() || s.failReads.Add(-1) >= 0 {
		return state.Record{}, errors.New("db.internal is down")
	}
	return s.Store.Get(ctx, space, key)
}

func (s *spyStore) Write(ctx context.Context, space string, writes ...state.Write) error {
	for _, write := range writes {
		fmt.Fprintf(&s.written, "%s %s %s\n", space, write.Key, write.Value)
	}
	return s.Store.Write(ctx, space, writes...)
}

func (f *fixture) user(r *http.Request) (authserver.User, error) {
	name := r.Header.Get("X-User")
	user := authserver.User{Subject: name, TenantID: "acme", Scopes: []string{"mcp:write", "team:blue"}}
	if name == "bob" || f.demoted.Load() {
		user.Scopes = []string{"mcp"}
	}
	return user, nil
}

func start(t *testing.T, changes ...func(*mcpguard.Config)) *fixture {
	f := &fixture{t: t, log: new(mcptest.Log), store: &spyStore{Store: mcptest.Must(state.Open(t.Context(), "memory:"))}}
	config := mcpguard.Config{
		Store: f.store, Logger: slog.New(slog.NewTextHandler(f.log, nil)), Hierarchy: scopes.Hierarchy{"mcp:write": {"mcp"}},
		AuthServer: &authserver.Config{User: f.user, LoginURL: "/login", Scopes: []authserver.Scope{
			{Name: "mcp", Description: "Read rows"}, {Name: "mcp:write", Description: "Add rows", Elevated: true},
		}},
	}
	for _, change := range changes {
		change(&config)
	}
	f.Server = guardtest.NewServer(t, server.NewMCPServer("test", "1"), config)
	f.base = strings.Join(strings.SplitN(f.URL, "/", 4)[:3], "/")
	whoami := func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		f.runs.Add(1)
		caller, _ := auth.FromContext(ctx)
		return mcp.NewToolResultText(fmt.Sprintf("%s@%s %v", caller.Subject, caller.TenantID, caller.Scopes)), nil
	}
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("whoami"), Handler: whoami})
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("read"), Scopes: scopes.All("mcp"), Handler: whoami})
	f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("write"), Scopes: scopes.All("mcp:write"), Handler: whoami})
	return f
}

func (f *fixture) mcp(token string) mcptest.Client {
	return mcptest.Client{T: f.t, Client: mcpclient.Client{URL: f.URL, Token: token}}
}

// works fails the test unless token is accepted, and returns the caller that the tool saw.
func (f *fixture) works(token string) string {
	f.t.Helper()
	return f.mcp(token).Tool("whoami", nil).Text()
}

// fails checks that token is refused and that the handler does not run.
func (f *fixture) fails(token string) {
	f.t.Helper()
	before := f.runs.Load()
	f.mcp(token).Tool("whoami", nil).Refused(401, -32001, auth.ReasonInvalidToken)
	mcptest.Equal(f.t, f.runs.Load(), before)
}

// reply is an HTTP response.
type reply struct {
	t      *testing.T
	status int
	header http.Header
	body   string
}

func (r reply) is(status int) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("got %d %s %s; want %d", r.status, r.header.Get("Location"), r.body, status)
	}
	return r
}

func (r reply) field(name string) string {
	var fields object
	_ = json.Unmarshal([]byte(r.body), &fields)
	if fields[name] == nil {
		return ""
	}
	return fmt.Sprint(fields[name])
}

func (r reply) refused(status int, code string) reply {
	r.t.Helper()
	mcptest.Equal(r.t, r.is(status).field("error"), code)
	return r
}

// page fails unless the reply is a page, and no redirect.
func (r reply) page(status int) reply {
	r.t.Helper()
	mcptest.Equal(r.t, r.is(status).header.Get("Location")+r.header.Get("Content-Type"), "text/html; charset=utf-8")
	return r
}

// query returns the query parameters of a redirect.
func (r reply) query() url.Values {
	r.t.Helper()
	if r.status != 302 && r.status != 303 {
		r.is(302)
	}
	return mcptest.Must(url.Parse(r.header.Get("Location"))).Query()
}

func (r reply) hidden(name string) string {
	r.t.Helper()
	found := regexp.MustCompile(`name="` + name + `" value="([^"]*)"`).FindStringSubmatch(r.page(200).body)
	return html.UnescapeString(found[1])
}

// browser keeps cookies and follows no redirect.
type browser struct {
	*fixture
	client *http.Client
	header http.Header
}

func (f *fixture) browser(user string) *browser {
	return &browser{f, &http.Client{
		Jar:           mcptest.Must(cookiejar.New(nil)),
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, http.Header{"X-User": {user}, "Content-Type": {"application/x-www-form-urlencoded"}}}
}

func (b *browser) send(method, target, body string) reply {
	if strings.HasPrefix(target, "/") {
		target = b.base + target
	}
	request := mcptest.Must(http.NewRequest(method, target, strings.NewReader(body)))
	request.Header = b.header.Clone()
	response := mcptest.Must(b.client.Do(request))
	defer response.Body.Close()
	return reply{b.t, response.StatusCode, response.Header, string(mcptest.Must(io.ReadAll(response.Body)))}
}

func (b *browser) get(target string) reply { return b.send(http.MethodGet, target, "") }

// form is name=value pairs. A later one replaces an earlier, and an empty one removes it.
func form(pairs ...string) string {
	values := url.Values{}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		values.Set(name, value)
		if value == "" {
			values.Del(name)
		}
	}
	return values.Encode()
}

func (f *fixture) post(path string, pairs ...string) reply {
	return f.browser("").send(http.MethodPost, path, form(pairs...))
}

func (f *fixture) register(metadata object) reply {
	full := object{"client_name": "Test client", "redirect_uris": []string{callback}}
	maps.Copy(full, metadata)
	return f.browser("").send(http.MethodPost, "/oauth/register", string(mcptest.Must(json.Marshal(full))))
}

func (f *fixture) newClient() string { return f.register(nil).is(201).field("client_id") }

func authorizeURL(client string, pairs ...string) string {
	return "/oauth/authorize?" + form(append([]string{
		"response_type=code", "client_id=" + client, "redirect_uri=" + callback, "state=a b&c",
		"code_challenge=" + secrets.Hash(verifier), "code_challenge_method=S256",
	}, pairs...)...)
}

func (b *browser) authorize(client string, pairs ...string) reply {
	return b.get(authorizeURL(client, pairs...))
}

func (b *browser) decide(consent reply, decision string, ticked ...string) reply {
	b.t.Helper()
	return b.send(http.MethodPost, "/oauth/consent", url.Values{"flow": {consent.hidden("flow")}, "decision": {decision}, "scope": ticked}.Encode())
}

func (b *browser) code(client string, pairs ...string) string {
	b.t.Helper()
	return b.decide(b.authorize(client, pairs...), "allow").query().Get("code")
}

func (f *fixture) redeem(client, code string, pairs ...string) reply {
	return f.post("/oauth/token", append([]string{
		"grant_type=authorization_code", "client_id=" + client, "code=" + code, "code_verifier=" + verifier, "redirect_uri=" + callback,
	}, pairs...)...)
}

func (f *fixture) refresh(client, token string, pairs ...string) reply {
	return f.post("/oauth/token", append([]string{"grant_type=refresh_token", "client_id=" + client, "refresh_token=" + token}, pairs...)...)
}

func (r reply) tokens() (access, refresh string) {
	r.t.Helper()
	return r.is(200).field("access_token"), r.field("refresh_token")
}

func (f *fixture) signIn(user, client string) (access, refresh string) {
	f.t.Helper()
	return f.redeem(client, f.browser(user).code(client)).tokens()
}

// race runs send n times at once.
func race(n int, send func() reply) []reply {
	replies := make([]reply, n)
	var racers sync.WaitGroup
	for i := range replies {
		racers.Go(func() { replies[i] = send() })
	}
	racers.Wait()
	return replies
}
