package transport_test

import (
	"cmp"
	"context"
	"errors"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// newProjectSite has an endpoint for each project of each tenant. The lookup of the tenant "down" fails.
func newProjectSite(t *testing.T, config mcpguard.Config) *site {
	config.HTTP.EndpointPath = "/{org}/{project}/mcp"
	config.HTTP.EndpointTenant = func(_ context.Context, wildcards map[string]string) (string, error) {
		if wildcards["org"] == "down" {
			return "acme", errors.New("private detail")
		}
		return cmp.Or(wildcards["org"], "acme"), nil
	}
	return newSite(t, config)
}

func TestRouteWithOnlySomeOfTheEndpointsWildcardsAdmitsNobody(t *testing.T) {
	s := newProjectSite(t, mcpguard.Config{})
	s.mount("/one/{org}", mcpguard.Route{}, sayOK)
	s.mount("/both/{org}/{project...}", mcpguard.Route{}, sayOK)
	s.mount("/rest/{project...}", mcpguard.Route{}, sayOK)
	for _, path := range []string{"/one/globex", "/one/acme", "/both/globex/", "/rest/", "/rest/acme/web", "/one/acme%2Fweb"} {
		assertRefused(t, s.client(path).Send("GET", ""), 404, auth.ReasonUnknownEndpoint)
	}
	assertRefused(t, s.client("/both/globex/web").Send("GET", ""), 403, auth.ReasonWrongResource)
	s.assertRuns(0)
	s.client("/both/acme/web").Send("GET", "").HasStatus(200)
}

func TestRouteIsRefusedWhileItsEndpointCannotBeLookedUp(t *testing.T) {
	s := newProjectSite(t, mcpguard.Config{})
	s.mount("/{org}/{project}/report", mcpguard.Route{}, sayOK)
	answer := assertRefused(t, s.client("/down/web/report").Send("GET", ""), 503, auth.ReasonUnavailable)
	mcptest.Lacks(t, string(answer.Body), "private detail")
	s.assertRuns(0)
}

func TestRoutesGetThePathWithItsPrefix(t *testing.T) {
	s := newSite(t, mcpguard.Config{HTTP: mcpguard.HTTPConfig{PublicURL: "http://localhost/api"}})
	s.mount("/api/kept", mcpguard.Route{}, sayOK)
	s.mount("/stripped", mcpguard.Route{}, sayOK)
	s.client("/api/stripped").Send("GET", "").HasStatus(404)
	s.assertRuns(0)
	s.client("/api/kept").Send("GET", "").HasStatus(200)
	for _, path := range []string{"/api/kept", "/stripped"} {
		s.anonymous(path).Send("GET", "").HasStatus(401).Challenge("http://localhost/api/.well-known/oauth-protected-resource/mcp")
	}
}

func TestWildcardWithASlashNamesNoEndpoint(t *testing.T) {
	s := newSite(t, mcpguard.Config{HTTP: mcpguard.HTTPConfig{
		EndpointPath:   "/mcp/{org}",
		EndpointTenant: func(_ context.Context, wildcards map[string]string) (string, error) { return wildcards["org"], nil },
	}})
	s.mount("/report/{org}", mcpguard.Route{}, sayOK)
	assertRefused(t, s.client("/report/acme%2F").Send("GET", ""), 404, auth.ReasonUnknownEndpoint)
	s.assertRuns(0)
}

func TestEndpointRefusesANamesakeTenantOfAnotherIssuer(t *testing.T) {
	first := guardtest.NewIssuer(t)
	second := guardtest.NewIssuer(t)
	config := mcpguard.Config{Mode: mcpguard.ModeOAuth, OAuth: first.Config()}
	config.OAuth.OtherIssuers = []string{second.URL}
	s := newProjectSite(t, config)
	s.mount("/{org}/{project}/report", mcpguard.Route{}, sayOK)
	c := s.anonymous("/acme/web/report")
	c.Token = second.Token(guardtest.Caller{Tenant: "acme"})
	assertRefused(t, c.Send("GET", ""), 403, auth.ReasonWrongResource)
	s.assertRuns(0)
	c.Token = first.Token(guardtest.Caller{Tenant: "acme"})
	c.Send("GET", "").HasStatus(200)
}

func TestEveryEndpointAdmitsWithoutAuthentication(t *testing.T) {
	s := newProjectSite(t, mcpguard.Config{Mode: mcpguard.ModeNone})
	s.mount("/{org}/{project}/report", mcpguard.Route{}, sayOK)
	s.anonymous("/globex/web/report").Send("GET", "").HasStatus(200)
}
