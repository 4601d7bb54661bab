package transport

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
)

const metadataPath = "/.well-known/oauth-protected-resource"

// resourceMetadata is the document of RFC 9728 section 2.
type resourceMetadata struct {
	Resource             string   `json:"resource"`
	AuthorizationServers []string `json:"authorization_servers,omitempty"`
	Scopes               []string `json:"scopes_supported,omitempty"`
	BearerMethods        []string `json:"bearer_methods_supported"`
}

// serveMetadata serves the document at the root, or for the endpoint whose path is suffix.
func (g *Gate) serveMetadata(w http.ResponseWriter, r *http.Request, suffix string) {
	endpoint := strings.TrimSuffix(g.site.Relative(suffix), "/")
	switch {
	case endpoint == "" && !g.site.Endpoint.Varies():
		endpoint = g.site.Endpoint.String()
	case endpoint == "":
	case !g.site.IsEndpoint(endpoint):
		http.NotFound(w, r)
		return
	default:
		if _, refusal := g.endpointTenant(r.Context(), endpoint); refusal != nil {
			g.begin(w, r).refuse(refusal)
			return
		}
	}
	httpserver.ServeDocument(w, r, http.StatusOK, g.metadataOf(r, endpoint))
}

func (g *Gate) metadataOf(r *http.Request, endpoint string) *resourceMetadata {
	origin, prefix := g.site.Base(r)
	_, query := g.scopesInURL(r)
	document := &resourceMetadata{
		Resource:      cmp.Or(g.config.Discovery.Resource, origin+prefix+endpoint+query),
		Scopes:        g.advertisedScopes(),
		BearerMethods: []string{"header"},
	}
	if strategy, ok := g.config.Strategy.(auth.IssuerLister); ok {
		document.AuthorizationServers = slices.Clone(strategy.AuthorizationServers())
	}
	if len(document.AuthorizationServers) > 0 && g.forwarding.preferred(r) {
		document.AuthorizationServers[0] = origin + prefix
	}
	return document
}

// metadataURL returns a URL below the base URL, since only those are sure to be routed to this server.
func (x *exchange) metadataURL() string {
	origin, prefix := x.gate.site.Base(x.request)
	_, query := x.gate.scopesInURL(x.request)
	return origin + prefix + metadataPath + x.endpoint + query
}

// signInScopes is what a 401 tells a client to ask for.
func (x *exchange) signInScopes() []string {
	if chosen, _ := x.gate.scopesInURL(x.request); len(chosen) > 0 {
		return chosen
	}
	return x.gate.advertisedScopes()
}

// scopesInURL returns the known scopes that a URL ending in ?scope= asks for, which
// serves clients that cannot step up. If the query holds nothing else, it is returned
// too, because the metadata must repeat a client's URL exactly (RFC 9728 section 3.3).
func (g *Gate) scopesInURL(r *http.Request) (chosen []string, query string) {
	if r.URL.RawQuery == "" {
		return nil, ""
	}
	parameters := r.URL.Query()
	named := strings.Fields(strings.ReplaceAll(parameters.Get("scope"), ",", " "))
	known := slices.Concat(g.advertisedScopes(), g.requestNames(g.config.Policy.DeclaredScopes()))
	chosen = slices.DeleteFunc(slices.Clone(named), func(scope string) bool { return !slices.Contains(known, scope) })
	onlyKnownScopes := len(chosen) > 0 && len(chosen) == len(named) && !strings.Contains(r.URL.RawQuery, "&")
	if onlyKnownScopes && len(r.URL.RawQuery) <= maxDescriptionBytes {
		query = "?" + r.URL.RawQuery
	}
	return chosen, query
}

func (g *Gate) advertisedScopes() []string {
	if g.config.Discovery.AdvertisedScopes != nil {
		return g.config.Discovery.AdvertisedScopes
	}
	return g.requestNames(g.config.Policy.DeclaredScopes())
}

// requestNames returns scopes under the names that the provider expects in an authorization request.
func (g *Gate) requestNames(scopes []string) []string {
	names := make([]string, len(scopes))
	for i, scope := range scopes {
		names[i] = g.config.Discovery.ScopePrefix + scope
		for _, advertised := range g.config.Discovery.AdvertisedScopes {
			if g.config.Discovery.ScopePrefix == "" && strings.Contains(advertised, "://") && strings.HasSuffix(advertised, "/"+scope) {
				names[i] = advertised
			}
		}
	}
	return names
}

// isServerMetadata reports whether path asks for the authorization server's metadata.
// RFC 8414 appends the issuer's path to it, and older clients append the endpoint's.
func (g *Gate) isServerMetadata(path string) bool {
	suffix, ok := strings.CutPrefix(path, serverMetadataPath)
	suffix = g.site.Relative(suffix)
	return ok && (suffix == "" || suffix == "/" || g.site.IsEndpoint(suffix))
}

type status struct {
	Status      string `json:"status"`
	Transport   string `json:"transport,omitempty"`
	Auth        string `json:"auth,omitempty"`
	MetadataURL string `json:"resourceMetadata,omitempty"`
	// The metadata is included because the Rust SDK's client reads any 200 from the endpoint as metadata.
	*resourceMetadata
}

func (x *exchange) serveStatus() *auth.Error {
	if _, refusal := x.checkEndpoint(nil); refusal != nil {
		return refusal
	}
	document := status{Status: "ok", Transport: "streamable-http", Auth: "none"}
	if !x.gate.config.Unprotected {
		document.Auth = "bearer"
		document.MetadataURL = x.metadataURL()
		document.resourceMetadata = x.gate.metadataOf(x.request, x.endpoint)
	}
	httpserver.WriteJSON(x.response.w, http.StatusOK, document)
	return nil
}
