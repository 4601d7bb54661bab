package release_test

import (
	"context"
	"database/sql"
	"encoding/base64"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
	_ "github.com/mcpguard-go/mcpguard/state/sqlite"
	"github.com/mcpguard-go/mcpguard/tenant"
)

var writeRelease = flag.String("write-release", "", "a new `folder`, such as ../../testdata/release2, for TestWriteRelease to fill")

func TestWriteRelease(t *testing.T) {
	folder := *writeRelease
	if folder == "" {
		t.Skip("needs -write-release")
	}
	if _, err := os.Lstat(folder); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("%s must not exist: a release's data is never written again", folder)
	}
	// By the real time all of it has long expired, so code that ignores the test's clock fails at once, not years on.
	r := &release{WrittenAt: time.Now().AddDate(-10, 0, 0).UTC().Truncate(time.Second)}
	file := filepath.Join(t.TempDir(), releaseDatabase)
	// A subtest closes its guard when it ends.
	if !t.Run("own", func(t *testing.T) { r.serve(t, file, ownSignIn).writeOwn() }) ||
		!t.Run("proxy", func(t *testing.T) { r.serve(t, file, proxySignIn).writeProxied() }) {
		return
	}
	r.assertNoCredentialIn(t, file) // Before VACUUM drops what was overwritten.

	db := mcptest.Must(sql.Open("sqlite", file))
	_, err := db.ExecContext(t.Context(), "VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")
	mcptest.Equal(t, errors.Join(err, db.Close()), nil)
	mcptest.Equal(t, os.MkdirAll(folder, 0o755), nil)
	mcptest.Equal(t, os.WriteFile(filepath.Join(folder, releaseDatabase), mcptest.Must(os.ReadFile(file)), 0o644), nil)
	mcptest.Equal(t, os.WriteFile(filepath.Join(folder, releaseManifest), append(mcptest.Must(json.MarshalIndent(r, "", "  ")), '\n'), 0o644), nil)
}

func (s *releaseServer) writeOwn() {
	public, confidential := s.register("Editor", "none"), s.register("Portal", "client_secret_post")
	first := s.redeem(s.consent(public, "ann@acme"))
	s.Ann, s.SpentRefresh = s.refresh(first), first.Refresh
	s.Bob = s.redeem(s.consent(confidential, "bob@acme"))
	s.OtherAnn = s.redeem(s.consent(public, "ann@globex"))
	s.Pending = s.consent(public, "cy@acme")

	s.Revoked = s.redeem(s.consent(confidential, "ann@acme"))
	s.as(s.Revoked.Access).Tool("whoami", nil).OK()
	s.post("/oauth/revoke", s.Revoked, url.Values{"token": {s.Revoked.Refresh}}).HasStatus(http.StatusOK)

	s.Session = s.as(s.Ann.Access).Connect().Session
	s.writeState()
	s.writeAppKeys()
}

func (s *releaseServer) writeState() {
	background := state.NewContext(clock.NewContext(s.t.Context(), s.clock), s.guard.Store())
	for name, who := range map[string]auth.Context{
		"acme":    {Subject: "ann", TenantID: "acme"},
		"globex":  {Subject: "ann", TenantID: "globex"},
		"partner": releasePartner,
	} {
		ctx := auth.NewContext(background, who)
		for owner, view := range map[string]state.View{name: state.For(ctx), "ann of " + name: state.ForUser(ctx)} {
			mcptest.Equal(s.t, view.Set(ctx, "brief", owner, state.TTL(30*time.Minute)), nil)
			mcptest.Equal(s.t, view.Set(ctx, "kept/é", mcpclient.Object{"by": owner, "n": 1.5}), nil)
		}
	}
	ctx := tenant.NewContext(background, "acme")
	s.Cursor = mcptest.Must(state.For(ctx).List(ctx, "", "", 1)).NextCursor
}

func (s *releaseServer) writeAppKeys() {
	ctx := state.NewContext(clock.NewContext(s.t.Context(), s.clock), s.guard.Store())
	ctx = auth.NewContext(ctx, auth.Context{Subject: "ann", TenantID: "acme", Scopes: []string{"read"}})
	key, secret, err := appkey.Create(ctx, appkey.Spec{Name: "Nightly", Scopes: []string{"read"}, Target: "reports", Lifetime: 24 * time.Hour})
	mcptest.Equal(s.t, err, nil)
	s.AppKeyID, s.AppKey = key.ID, secret.Reveal()
}

func (s *releaseServer) writeProxied() {
	g := s.register("Agent", "none")
	asked, cookie := s.allow(g, "")
	back := s.at("/auth/callback?"+url.Values{"code": {"any"}, "state": {asked.Get("state")}}.Encode()).
		With("Cookie", cookie).Send(http.MethodGet, "")
	g.Code = s.redirected(back).Get("code")
	s.Proxied = s.redeem(g)
}

func (s *releaseServer) register(name, method string) (g releaseGrant) {
	metadata := mcpclient.Object{"client_name": name, "redirect_uris": []string{releaseRedirect}, "token_endpoint_auth_method": method}
	answer := s.at("/oauth/register").Send(http.MethodPost, string(mcptest.Must(json.Marshal(metadata))))
	mcptest.Equal(s.t, json.Unmarshal(answer.HasStatus(http.StatusCreated).Body, &g), nil)
	return g
}

// consent returns g with a code from user.
func (s *releaseServer) consent(g releaseGrant, user string) releaseGrant {
	back, _ := s.allow(g, user)
	g.Code = back.Get("code")
	return g
}

// allow answers the consent form, and returns the query that the browser leaves with, and its cookie.
func (s *releaseServer) allow(g releaseGrant, user string) (url.Values, string) {
	page := s.at("/oauth/authorize?"+url.Values{
		"response_type": {"code"}, "client_id": {g.ClientID}, "redirect_uri": {releaseRedirect}, "scope": {"read"},
		"code_challenge": {secrets.Hash(releaseVerifier)}, "code_challenge_method": {"S256"},
	}.Encode()).With("X-User", user).Send(http.MethodGet, "").HasStatus(http.StatusOK)
	cookie, _, _ := strings.Cut(page.Header.Get("Set-Cookie"), ";")
	flow := regexp.MustCompile(`name="flow" value="([^"]*)"`).FindSubmatch(page.Body)[1]
	return s.redirected(s.at("/oauth/consent").With("X-User", user).With("Cookie", cookie).With("Content-Type", releaseForm).
		Send(http.MethodPost, url.Values{"flow": {string(flow)}, "decision": {"allow"}}.Encode())), cookie
}

func (s *releaseServer) redirected(answer mcptest.Answer) url.Values {
	s.t.Helper()
	if answer.Status != http.StatusFound {
		answer.HasStatus(http.StatusSeeOther)
	}
	query := mcptest.Must(url.Parse(answer.Header.Get("Location"))).Query()
	mcptest.Equal(s.t, query.Get("error_description"), "")
	return query
}

// releaseServer is a guard over a release's database.
type releaseServer struct {
	*release
	t      *testing.T
	guard  *mcpguard.Guard
	clock  *clock.Clock
	client *http.Client
}

func (r *release) serve(t *testing.T, file string, signIn func(*testing.T) mcpguard.Config) *releaseServer {
	s := &releaseServer{release: r, t: t, clock: new(clock.Clock)}
	// Before the store opens, since it sweeps at once. guardtest.NewServer would be too late.
	s.clock.Advance(time.Until(r.WrittenAt))
	config := signIn(t)
	config.StateURL, config.HTTP.PublicURL = "sqlite:"+file, releaseURL
	config.Logger = slog.New(slog.NewTextHandler(t.Output(), nil))
	s.guard = mcptest.Must(mcpguard.New(clock.NewContext(t.Context(), s.clock), server.NewMCPServer("test", "1"), config))
	t.Cleanup(func() { mcptest.Equal(t, s.guard.Close(), nil) })
	for name, answer := range releaseTools {
		s.guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool(name), Scopes: scopes.All("read"), AppKeys: true,
			Handler: func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
				text, err := answer(ctx, request.GetString("cursor", ""))
				return mcp.NewToolResultText(text), err
			}})
	}
	s.client = clientOfOnly(t, s.guard.Handler())
	return s
}

var releaseTools = map[string]func(ctx context.Context, cursor string) (string, error){
	"whoami": func(ctx context.Context, _ string) (string, error) {
		who, _ := auth.FromContext(ctx)
		return fmt.Sprintf("%s@%s %v%s", who.Subject, who.TenantID, who.Scopes, who.Target), nil
	},
	"shared": func(ctx context.Context, cursor string) (string, error) {
		return stateAsText(ctx, state.For(ctx), cursor)
	},
	"private": func(ctx context.Context, cursor string) (string, error) {
		return stateAsText(ctx, state.ForUser(ctx), cursor)
	},
	"keys": func(ctx context.Context, _ string) (string, error) {
		keys, err := appkey.List(ctx)
		return fmt.Sprintf("%+v", keys), err
	},
	"upstream": func(ctx context.Context, _ string) (string, error) {
		token, err := backend.For(ctx).Token(ctx)
		return token.Reveal(), err
	},
}

func stateAsText(ctx context.Context, view state.View, cursor string) (string, error) {
	page, err := view.List(ctx, "", cursor, 0)
	return fmt.Sprintf("%s", page.Items), err
}

func ownSignIn(*testing.T) mcpguard.Config {
	return mcpguard.Config{
		AppKeys: true,
		AuthServer: &authserver.Config{LoginURL: "/login", User: func(r *http.Request) (authserver.User, error) {
			subject, tenantID, _ := strings.Cut(r.Header.Get("X-User"), "@")
			return authserver.User{Subject: subject, TenantID: tenantID, Scopes: []string{"read"}}, nil
		}},
		Strategy: auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
			if token, _ := auth.BearerToken(r); token != "partner" {
				return auth.Context{}, auth.ErrUnrecognized
			}
			return releasePartner, nil
		}),
	}
}

func proxySignIn(t *testing.T) mcpguard.Config {
	provider := clientOfOnly(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// One document serves as discovery, userinfo and the token answer.
		answer := mcpclient.Object{
			"issuer": releaseProvider, "authorization_endpoint": releaseProvider + "/authorize",
			"token_endpoint": releaseProvider + "/token", "userinfo_endpoint": releaseProvider + "/user",
			"sub": "dee", "token_type": "Bearer", "expires_in": 1800,
		}
		if r.FormValue("code") != "" {
			answer["access_token"], answer["refresh_token"] = releaseUpstreamAccess, releaseUpstreamRefresh
		} else if r.FormValue("refresh_token") == releaseUpstreamRefresh {
			answer["access_token"] = "renewed"
		}
		_ = json.NewEncoder(w).Encode(answer)
	}))
	return mcpguard.Config{
		Mode: mcpguard.ModeOAuth, OAuth: auth.OAuthConfig{Issuer: releaseProvider, HTTPClient: provider},
		EncryptionKeys: []string{base64.StdEncoding.EncodeToString([]byte(releaseKey))},
		Upstream: authserver.UpstreamConfig{
			ClientID: "proxy", ClientSecret: releaseProxySecret, AdmitEveryone: true, AdmitTenant: "acme", AdmitScopes: []string{"read"},
		},
	}
}

// clientOfOnly serves handler on loopback, and returns a client that takes every URL there and follows no redirect.
func clientOfOnly(t *testing.T, handler http.Handler) *http.Client {
	listener := httptest.NewServer(handler)
	t.Cleanup(listener.Close)
	return &http.Client{Transport: onlyTo{listener}, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
}

type onlyTo struct{ *httptest.Server }

func (to onlyTo) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.URL.Scheme, r.URL.Host = "http", to.Listener.Addr().String()
	return to.Client().Transport.RoundTrip(r)
}
