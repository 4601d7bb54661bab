package mcpgo_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// discoverStrictly does what a client does that refuses a document whose issuer is not where it came from.
func discoverStrictly(t *testing.T, f *fixture) *idp.Metadata {
	var resource struct {
		Servers []string `json:"authorization_servers"`
	}
	mcptest.Equal(t, json.Unmarshal(f.at("/.well-known/oauth-protected-resource/mcp").Send(http.MethodGet, "").Body, &resource), nil)
	return mcptest.Must(idp.NewDiscovery(http.DefaultClient, resource.Servers[0]).Get(t.Context()))
}

func TestMetadataForwarding(t *testing.T) {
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
				if fetches.Add(1); down.Load() {
					w.WriteHeader(http.StatusBadGateway)
				} else if r.URL.Path == "/.well-known/openid-configuration" {
					fmt.Fprintf(w, `{"issuer":"http://%s","token_endpoint":"https://idp.test/token","unset":null%s}`, r.Host, test.extra)
				}
			}))
			defer provider.Close()
			f := start(t, false, configFrom(t, "MCP_AUTH_MODE=oauth", "OAUTH_AUDIENCE=a", "OAUTH_ISSUER_URL="+provider.URL,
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
	start(t, false, mcpguard.Config{}).at("/.well-known/oauth-authorization-server").Send(http.MethodGet, "").HasStatus(404)
}
