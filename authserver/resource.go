package authserver

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
)

// resource is the MCP server that tokens are for.
type resource struct {
	origin  *url.URL
	pattern httpserver.Pattern
}

func parseResource(text string) (r resource, err error) {
	r.origin, err = httpclient.ParseSecureURL(text)
	if err == nil {
		r.pattern, err = httpserver.ParsePattern(r.origin.Path)
	}
	return r, err
}

// audience returns the audience that all of the server's endpoints share.
func (r resource) audience() string { return httpclient.Origin(r.origin) + r.pattern.String() }

func (r resource) hasOrigin(u *url.URL) bool {
	return httpclient.Origin(u) == httpclient.Origin(r.origin) ||
		u.Scheme == r.origin.Scheme && u.Port() == r.origin.Port() && isLoopback(u) && isLoopback(r.origin)
}

// tenantOfResources checks a request's resource parameters (RFC 8707), and returns
// the tenant that owns the endpoints they name, or "" if they name the whole server.
func (s *Server) tenantOfResources(ctx context.Context, named []string) (owner string, err error) {
	wrong := refuse("invalid_target", "The resource is not this server.")
	if len(named) > 10 {
		return "", wrong
	}
	for _, text := range slices.DeleteFunc(slices.Clone(named), func(text string) bool { return text == "" }) {
		wrong.cause = fmt.Errorf("expected %q, received %.200q", s.resource.audience(), text)
		u, err := httpclient.ParseURL(text)
		if err != nil || !s.resource.hasOrigin(u) {
			return "", wrong
		}
		// The query is ignored, because a client may send an endpoint URL that ends in ?scope=.
		path := strings.TrimSuffix(u.Path, "/")
		wildcards, isEndpoint := s.resource.pattern.Match(path)
		if !isEndpoint && path != "" && path != s.prefix {
			return "", wrong
		}
		if wildcards == nil {
			continue
		}
		found, err := s.config.EndpointTenant(ctx, wildcards)
		if err != nil {
			return "", fmt.Errorf("EndpointTenant: %w", err)
		}
		if found == "" || owner != "" && found != owner {
			return "", wrong
		}
		owner = found
	}
	return owner, nil
}

// checkResources checks that the resources of a token request belong to the grant's tenant.
func (s *Server) checkResources(ctx context.Context, named []string, tenantID string) error {
	owner, err := s.tenantOfResources(ctx, named)
	if err == nil && owner != "" && owner != tenantID {
		return refuse("invalid_target", "The resource belongs to another tenant.")
	}
	return err
}
