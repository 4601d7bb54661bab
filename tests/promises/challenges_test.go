package promises_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestNoTokenOrABadOneIsChallenged(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addTool("write", scopes.All("write"))
		answer := f.withToken("").Tool("read", nil).Refused(401, -32001, auth.ReasonMissingToken)
		mcptest.Equal(
			t,
			answer.Challenge(),
			`Bearer realm="mcp", scope="read write", resource_metadata="`+f.base()+`/.well-known/oauth-protected-resource/mcp"`,
		)
		mcptest.Equal(t, string(answer.ID), "1")

		foreign := guardtest.NewIssuer(t).Token(guardtest.Caller{Scopes: []string{"read"}})
		f.withToken(foreign).Tool("read", nil).Refused(401, -32001, auth.ReasonInvalidToken).Challenge(`error="invalid_token"`)
		mcptest.Lacks(t, f.log.String(), foreign)

		inQuery := f.withToken("")
		inQuery.URL += "?access_token=" + f.user("ann", "read").Token
		inQuery.Tool("read", nil).HasStatus(401)
		f.withToken("").Send(http.MethodGet, "").HasStatus(401)
		f.withToken("").Send(http.MethodDelete, "").HasStatus(401)
		f.ran(0)
	})
}

func TestOpenRoutes(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.at("/healthz").With("Host", "probe.test").Send(http.MethodGet, "").HasStatus(200)
		f.at("/mcp").Send(http.MethodOptions, "").HasStatus(204)
		f.at("/mcp").Send(http.MethodPut, "").HasStatus(405)
		mcptest.Contains(t, string(f.at("/mcp").Send(http.MethodGet, "").HasStatus(200).Body), `"status":"ok"`)
		want := fmt.Sprintf(
			`{"resource":%q,"authorization_servers":[%q],"scopes_supported":["read"],"bearer_methods_supported":["header"]}`+"\n",
			f.URL,
			f.Issuer.URL,
		)
		for _, path := range []string{"", "/mcp"} {
			answer := f.at("/.well-known/oauth-protected-resource"+path).With("Origin", "https://app.test").Send(http.MethodGet, "")
			mcptest.Equal(t, string(answer.Body), want)
			mcptest.Equal(t, answer.Header.Get("Access-Control-Allow-Origin"), "*")
		}
		for _, path := range []string{"/.well-known/oauth-protected-resource/other", "/.well-known/openid-configuration", "/other"} {
			f.at(path).Send(http.MethodGet, "").HasStatus(404)
		}
	})
}

func TestAdvertisedScopesOverrideTheDeclared(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{AdvertisedScopes: []string{"openid", "base"}})
		f.withToken("").Tool("read", nil).Challenge(`scope="openid base"`)
		f.ran(0)
		mcptest.Contains(t, string(f.at("/.well-known/oauth-protected-resource").Send(http.MethodGet, "").Body), `["openid","base"]`)
	})
}

func TestTokenForAnotherResource(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		var config mcpguard.Config
		config.OAuth.Resource = "https://mcp.acme.test/mcp"
		f := s.start(t, config)
		call := func(resource string) mcptest.Answer {
			return f.as(guardtest.Caller{Scopes: []string{"read"}, Claims: object{"resource": resource}}).Tool("read", nil)
		}
		mcptest.Equal(t, call("https://other.test/mcp").Refused(403, 403, auth.ReasonWrongResource).Challenge(), "")
		f.ran(0)
		call("https://MCP.acme.test/mcp/").OK()
	})
}

func TestMountUnderAPrefix(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		issuer := guardtest.NewIssuer(t)
		for name, mount := range map[string]struct{ public, strip bool }{
			"stripped": {false, true}, "public URL": {true, false}, "both": {true, true},
		} {
			t.Run(name, func(t *testing.T) {
				mux := http.NewServeMux()
				listener := httptest.NewServer(mux)
				defer listener.Close()
				config := mcpguard.Config{Mode: mcpguard.ModeOAuth, OAuth: issuer.Config(), Logger: quiet}
				if mount.public {
					config.HTTP.PublicURL = listener.URL + "/api"
				}
				guard := mcptest.Must(s.newGuard(t.Context(), config))
				defer guard.Close()
				handler := guard.Handler()
				if mount.strip {
					handler = http.StripPrefix("/api", handler)
				}
				mux.Handle("/api/", handler)

				c := s.client(t, listener.URL+"/api/mcp")
				metadata := c
				metadata.URL = listener.URL + "/api/.well-known/oauth-protected-resource/mcp"
				c.Call("tools/list", nil).Challenge(`"` + metadata.URL + `"`)
				mcptest.Contains(t, string(metadata.Send(http.MethodGet, "").Body), `"resource":"`+c.URL+`"`)
				c.Token = issuer.Token(guardtest.Caller{})
				c.Call("tools/list", nil).OK()
			})
		}
	})
}

// discoverStrictly does what a client does that refuses a document whose issuer is not where it came from.
func discoverStrictly(t *testing.T, f *fixture) *idp.Metadata {
	var resource struct {
		Servers []string `json:"authorization_servers"`
	}
	mcptest.Equal(t, json.Unmarshal(f.at("/.well-known/oauth-protected-resource/mcp").Send(http.MethodGet, "").Body, &resource), nil)
	return mcptest.Must(idp.NewDiscovery(http.DefaultClient, resource.Servers[0]).Get(t.Context()))
}

func TestMetadataForwarding(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		for name, test := range map[string]struct {
			extra, registration string
			sentToCopy          bool
		}{
			"nothing to add":      {"", "", false},
			"adds registration":   {"", "https://idp.test/register", true},
			"provider sends iss":  {`,"authorization_response_iss_parameter_supported":true`, "https://idp.test/register", false},
			"has it all the same": {`,"registration_endpoint":"https://idp.test/register"`, "https://idp.test/register", false},
		} {
			t.Run(name, func(t *testing.T) {
				var fetches atomic.Int32
				var down atomic.Bool
				provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					fetches.Add(1)
					if down.Load() {
						w.WriteHeader(http.StatusBadGateway)
					} else if r.URL.Path == "/.well-known/openid-configuration" {
						fmt.Fprintf(w, `{"issuer":"http://%s","token_endpoint":"https://idp.test/token","unset":null%s}`, r.Host, test.extra)
					}
				}))
				defer provider.Close()
				f := s.start(t, configFrom(t, "MCP_AUTH_MODE=oauth", "OAUTH_AUDIENCE=a", "OAUTH_ISSUER_URL="+provider.URL,
					"OAUTH_FORWARD_METADATA=true", "OAUTH_REGISTRATION_ENDPOINT="+test.registration))
				const path = "/.well-known/oauth-authorization-server"
				down.Store(true)
				f.at(path).Send(http.MethodGet, "").HasStatus(503)
				down.Store(false)
				f.Advance(time.Second)

				for _, path := range []string{path, path + "/mcp"} {
					document := string(f.at(path).Send(http.MethodGet, "").HasStatus(200).Body)
					mcptest.Contains(t, document, `"issuer":"`+f.base()+`"`, "https://idp.test/token", test.registration)
					mcptest.Lacks(t, document, "null", "iss_parameter")
				}
				mcptest.Equal(t, fetches.Load(), 2)
				mcptest.Equal(t, discoverStrictly(t, f).Text("issuer") == f.base(), test.sentToCopy)
			})
		}
		s.start(t, mcpguard.Config{}).at("/.well-known/oauth-authorization-server").Send(http.MethodGet, "").HasStatus(404)
	})
}
