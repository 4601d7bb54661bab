package release_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// The committed databases depend on these, so they never change.
const (
	releaseDatabase, releaseManifest = "state.db", "credentials.json"

	releaseURL, releaseProvider = "https://mcp.acme.test", "https://login.acme.test"
	releaseRedirect             = "https://client.acme.test/callback"
	releaseVerifier             = "0123456789012345678901234567890123456789-._~"
	releaseKey                  = "a key for tests, and not secret!"
	releaseProxySecret          = "the-proxys-own-secret"
	releaseUpstreamAccess       = "the-providers-access-token"
	releaseUpstreamRefresh      = "the-providers-refresh-token"
)

const releaseForm = "application/x-www-form-urlencoded"

// releasePartner has the names of another caller, in another namespace.
var releasePartner = auth.Context{Subject: "ann", TenantID: "acme", Namespace: "partner", Scopes: []string{"read"}}

// release is what clients held when a release's database was written.
type release struct {
	// WrittenAt is by the writer's clock.
	WrittenAt time.Time

	Ann, Bob, OtherAnn, Pending, Revoked, Proxied releaseGrant
	// These are Ann's.
	SpentRefresh, Session, Cursor, AppKeyID, AppKey string
}

type releaseGrant struct {
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret,omitempty"`
	Code         string `json:"code"`
	Access       string `json:"access_token,omitempty"`
	Refresh      string `json:"refresh_token,omitempty"`
}

// inEachRelease runs test on a fresh copy of each release's database, at the moment of its writing.
func inEachRelease(t *testing.T, signIn func(*testing.T) mcpguard.Config, test func(*testing.T, *releaseServer)) {
	folders := mcptest.Must(filepath.Glob("../../testdata/release*"))
	mcptest.Equal(t, slices.Contains(folders, filepath.Join("..", "..", "testdata", "release1")), true)
	for _, folder := range folders {
		t.Run(filepath.Base(folder), func(t *testing.T) {
			r, copied := new(release), t.TempDir()
			mcptest.Equal(t, os.CopyFS(copied, os.DirFS(folder)), nil)
			mcptest.Equal(t, json.Unmarshal(mcptest.Must(os.ReadFile(filepath.Join(copied, releaseManifest))), r), nil)
			file := filepath.Join(copied, releaseDatabase)
			r.assertNoCredentialIn(t, file)
			test(t, r.serve(t, file, signIn))
		})
	}
}

func (r *release) assertNoCredentialIn(t *testing.T, file string) {
	data := mcptest.Must(os.ReadFile(file))
	mcptest.Equal(t, bytes.Contains(data, []byte(r.Ann.ClientID)), true) // What is stored as it is can be found.
	secrets := []string{releaseKey, base64.RawStdEncoding.EncodeToString([]byte(releaseKey)), releaseVerifier, releaseProxySecret, releaseUpstreamAccess, releaseUpstreamRefresh}
	issued := []string{r.AppKey, r.SpentRefresh}
	for _, g := range []releaseGrant{r.Ann, r.Bob, r.OtherAnn, r.Pending, r.Revoked, r.Proxied} {
		issued = append(issued, g.ClientSecret, g.Code, g.Access, g.Refresh)
	}
	// A credential begins with its record's place, and ends in one or two secrets, which must not be there even alone.
	const secretLength = 43
	for _, text := range issued {
		for ; len(text) > secretLength; text = text[:len(text)-secretLength] {
			secrets = append(secrets, text[len(text)-secretLength:])
		}
	}
	for _, secret := range secrets {
		if bytes.Contains(data, []byte(secret)) {
			t.Fatalf("the database holds %q", secret)
		}
	}
}

func (s *releaseServer) answers(token, tool, want string) {
	s.t.Helper()
	mcptest.Equal(s.t, s.as(token).Tool(tool, nil).Text(), want)
}

func (s *releaseServer) refuses(token string) {
	s.t.Helper()
	s.as(token).Tool("whoami", nil).Refused(http.StatusUnauthorized, -32001, auth.ReasonInvalidToken)
}

func (s *releaseServer) refusesRefresh(g releaseGrant, code string) {
	s.t.Helper()
	mcptest.Contains(s.t, string(s.tryRefresh(g).Body), `"error":"`+code+`"`)
}

func TestReleasedStateIsReadAndExpires(t *testing.T) {
	inEachRelease(t, ownSignIn, func(t *testing.T, s *releaseServer) {
		const both, kept = `[{brief "%s"} {kept/é {"by":"%[1]s","n":1.5}}]`, `[{kept/é {"by":"%s","n":1.5}}]`
		allHold := func(items string) {
			for owner, token := range map[string]string{"acme": s.Ann.Access, "globex": s.OtherAnn.Access, "partner": "partner"} {
				s.answers(token, "shared", fmt.Sprintf(items, owner))
				s.answers(token, "private", fmt.Sprintf(items, "ann of "+owner))
			}
			s.answers(s.Bob.Access, "shared", fmt.Sprintf(items, "acme"))
			s.answers(s.Bob.Access, "private", "[]")
		}
		allHold(both)
		mcptest.Equal(t, s.as(s.Ann.Access).Tool("shared", mcpclient.Object{"cursor": s.Cursor}).Text(), fmt.Sprintf(kept, "acme"))
		s.clock.Advance(31 * time.Minute)
		allHold(kept)
	})
}

func TestReleasedGrantsCallAndRefresh(t *testing.T) {
	inEachRelease(t, ownSignIn, func(t *testing.T, s *releaseServer) {
		s.answers(s.redeem(s.Pending).Access, "whoami", "cy@acme [read]")
		withoutSecret := s.Bob
		withoutSecret.ClientSecret = ""
		s.refusesRefresh(withoutSecret, "invalid_client")

		grants := map[string]releaseGrant{"ann@acme [read]": s.Ann, "bob@acme [read]": s.Bob, "ann@globex [read]": s.OtherAnn}
		for who, g := range grants {
			s.answers(g.Access, "whoami", who)
		}
		s.clock.Advance(2 * time.Hour)
		for who, g := range grants {
			s.refuses(g.Access)
			s.answers(s.refresh(g).Access, "whoami", who)
		}
	})
}

func TestReleasedRevocationsHold(t *testing.T) {
	inEachRelease(t, ownSignIn, func(t *testing.T, s *releaseServer) {
		s.refuses(s.Revoked.Access)
		s.refusesRefresh(s.Revoked, "invalid_grant")

		// A token that was spent before the upgrade still ends its grant.
		s.clock.Advance(time.Minute)
		s.answers(s.Ann.Access, "whoami", "ann@acme [read]")
		s.refusesRefresh(releaseGrant{ClientID: s.Ann.ClientID, Refresh: s.SpentRefresh}, "invalid_grant")
		s.refuses(s.Ann.Access)

		// A grant is found by its user too, and not only by its tokens.
		ctx, bob := clock.NewContext(t.Context(), s.clock), authserver.User{Subject: "bob", TenantID: "acme"}
		connections := mcptest.Must(s.guard.AuthServer().Connections(ctx, bob))
		mcptest.Equal(t, len(connections), 1)
		mcptest.Equal(t, connections[0].ClientName+" at "+connections[0].RedirectHost, "Portal at client.acme.test")
		mcptest.Equal(t, s.guard.AuthServer().RevokeAll(ctx, bob), nil)
		s.refuses(s.Bob.Access)
	})
}

func TestReleasedClientsSignInAgain(t *testing.T) {
	inEachRelease(t, ownSignIn, func(t *testing.T, s *releaseServer) {
		for _, g := range []releaseGrant{s.Ann, s.Bob} {
			fresh := s.redeem(s.consent(releaseGrant{ClientID: g.ClientID, ClientSecret: g.ClientSecret}, "eve@acme"))
			s.answers(s.refresh(fresh).Access, "whoami", "eve@acme [read]")
		}
	})
}

func TestReleasedAppKeyWorksUntilItExpires(t *testing.T) {
	inEachRelease(t, ownSignIn, func(t *testing.T, s *releaseServer) {
		s.answers(s.AppKey, "whoami", "appkey:"+s.AppKeyID+"@acme [read]reports")
		mcptest.Equal(t, s.as(s.AppKey).Tool("shared", nil).Text(), s.as(s.Ann.Access).Tool("shared", nil).Text())
		mcptest.Contains(t, s.as(s.Ann.Access).Tool("keys", nil).Text(), s.AppKeyID, "Name:Nightly", "CreatedBy:ann")
		s.answers(s.OtherAnn.Access, "keys", "[]")
		s.clock.Advance(25 * time.Hour)
		s.refuses(s.AppKey)
	})
}

func TestReleasedSessionKeepsItsOwner(t *testing.T) {
	inEachRelease(t, ownSignIn, func(t *testing.T, s *releaseServer) {
		owner, stranger := s.as(s.Ann.Access), s.as(s.Bob.Access)
		owner.Session, stranger.Session = s.Session, s.Session
		stranger.Send(http.MethodDelete, "").Refused(http.StatusBadRequest, -32600, "session_required")
		mcptest.Equal(t, owner.Tool("whoami", nil).Text(), "ann@acme [read]")
		owner.Send(http.MethodDelete, "")
		owner.Tool("whoami", nil).HasStatus(http.StatusNotFound)
	})
}

func TestReleasedProxyGrantOpensAndRenews(t *testing.T) {
	inEachRelease(t, proxySignIn, func(t *testing.T, s *releaseServer) {
		s.answers(s.Proxied.Access, "whoami", "dee@acme [read]")
		s.answers(s.Proxied.Access, "upstream", releaseUpstreamAccess)
		s.clock.Advance(31 * time.Minute)
		s.answers(s.Proxied.Access, "upstream", "renewed")
		s.answers(s.refresh(s.Proxied).Access, "whoami", "dee@acme [read]")
	})
}

func (s *releaseServer) at(path string) mcptest.Client {
	return mcptest.Client{T: s.t, Client: mcpclient.Client{URL: releaseURL + path, HTTP: s.client}}
}

func (s *releaseServer) as(token string) mcptest.Client {
	c := s.at("/mcp")
	c.Token = token
	return c
}

// post sends form as g's client.
func (s *releaseServer) post(path string, g releaseGrant, form url.Values) mcptest.Answer {
	form.Set("client_id", g.ClientID)
	if g.ClientSecret != "" {
		form.Set("client_secret", g.ClientSecret)
	}
	return s.at(path).With("Content-Type", releaseForm).Send(http.MethodPost, form.Encode())
}

func (s *releaseServer) redeem(g releaseGrant) releaseGrant {
	s.t.Helper()
	answer := s.post("/oauth/token", g, url.Values{"grant_type": {"authorization_code"}, "code": {g.Code}, "code_verifier": {releaseVerifier}})
	mcptest.Equal(s.t, json.Unmarshal(answer.HasStatus(http.StatusOK).Body, &g), nil)
	return g
}

func (s *releaseServer) tryRefresh(g releaseGrant) mcptest.Answer {
	return s.post("/oauth/token", g, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {g.Refresh}})
}

func (s *releaseServer) refresh(g releaseGrant) releaseGrant {
	s.t.Helper()
	mcptest.Equal(s.t, json.Unmarshal(s.tryRefresh(g).HasStatus(http.StatusOK).Body, &g), nil)
	return g
}
