// Package authserver is an OAuth authorization server for MCP clients, for an
// application that has its own users and no identity provider.
//
// The application reports who is logged in; the server handles discovery, client registration,
// consent, tokens and revocation. Its records live in a state.Store, where no tenant can reach them,
// and every credential is stored as a hash.
//
// Set mcpguard.Config.AuthServer to run it in the MCP server's process. To run
// it on another origin, mount [New] there, and give the MCP server [Strategy]
// over the same store.
//
// With an [UpstreamConfig], the server acts as an OAuth proxy: users log in at an identity provider.
package authserver

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// These routes are relative to the issuer's URL.
const (
	metadataPath    = "/.well-known/oauth-authorization-server"
	registerPath    = "/oauth/register"
	authorizePath   = "/oauth/authorize"
	consentPath     = "/oauth/consent"
	tokenPath       = "/oauth/token"
	revokePath      = "/oauth/revoke"
	connectionsPath = "/oauth/connections"
)

// These are the rate limits per client address, for the routes that anyone can call.
const (
	registrationsPerMinute  = 60
	authorizationsPerMinute = 300
	assertionsPerMinute     = 600
	fetchesPerMinute        = 30
	wrongCodesPerMinute     = 20
	wrongSecretsPerMinute   = 30
)

// Server is the authorization server's http.Handler. Route "/oauth/", "/.well-known/" and, for a proxy, "/auth/callback" to it.
type Server struct {
	config Config
	// base is the issuer without a trailing slash, and prefix its path.
	base, prefix string
	resource     resource
	hierarchy    rule.Hierarchy
	pages        pages
	routes       map[string]http.HandlerFunc

	operatorClients  map[string]*client
	allowedRedirects allowlist
	documents        *documents
	grants           grants
	strategy         strategy
	// upstream is nil unless the server is a proxy.
	upstream *upstream

	registrations, authorizations, assertions, wrongSecrets, wrongCodes *httpserver.Limiter
}

// New returns a server, or an error that lists every problem in config. It starts no goroutine.
func New(config Config) (*Server, error) {
	config.setDefaults()
	s := &Server{
		config:         config,
		base:           strings.TrimSuffix(config.Issuer, "/"),
		grants:         grants{config.Store},
		documents:      newDocuments(httpclient.Network{}, config.RedirectSchemes),
		registrations:  httpserver.NewLimiter(registrationsPerMinute),
		authorizations: httpserver.NewLimiter(authorizationsPerMinute),
		assertions:     httpserver.NewLimiter(assertionsPerMinute),
		wrongSecrets:   httpserver.NewLimiter(wrongSecretsPerMinute),
		wrongCodes:     httpserver.NewLimiter(wrongCodesPerMinute),
	}
	var problems settings.Problems
	var err error
	s.hierarchy, err = rule.NewHierarchy(config.Hierarchy)
	if err != nil {
		problems.Addf("authserver: Hierarchy", "%w", err)
	}
	s.resource, err = parseResource(config.Resource)
	if err != nil {
		problems.Addf("authserver: Resource", "%w", err)
	} else if s.resource.pattern.Varies() && config.EndpointTenant == nil {
		problems.Addf("authserver: EndpointTenant", "is required, since Resource has wildcards")
	}
	config.check(s.hierarchy, &problems)
	s.allowedRedirects = newAllowlist(config.AllowedRedirects, config.RedirectSchemes, &problems)
	s.operatorClients = config.operatorClients(&problems)
	if config.Upstream != nil {
		s.upstream = newUpstream(&config, s.base+callbackPath, &problems)
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	s.strategy = strategy{s.grants, config.Issuer, s.resource.audience(), s}
	issuer, _ := url.Parse(s.base) // config.check has validated the issuer.
	s.prefix = issuer.Path
	s.pages = newPages(&config, issuer)
	s.routes = map[string]http.HandlerFunc{
		registerPath:  s.api(s.register),
		tokenPath:     s.api(s.token),
		revokePath:    s.api(s.revoke),
		authorizePath: s.page(s.authorize, nil),
		consentPath:   s.page(nil, s.consent),
	}
	if s.upstream == nil {
		s.routes[connectionsPath] = s.page(s.showConnections, s.disconnect)
	} else {
		s.routes[callbackPath] = s.page(s.callback, nil)
		config.Logger.Info("the OAuth proxy is on; register its redirect URI at the provider", "redirect_uri", s.upstream.redirect)
	}
	// Serve the metadata where RFC 8414 puts it, below the issuer, and where older clients look for it.
	for _, suffix := range []string{s.prefix, "", s.resource.pattern.String()} {
		s.routes[metadataPath+suffix] = s.serveMetadata
	}
	// Some clients try only OpenID discovery. When the issuer has a path, this is also the only metadata
	// URL that is certain to be routed to this server.
	s.routes["/.well-known/openid-configuration"] = s.serveMetadata
	return s, nil
}

// ServeHTTP serves the server's routes, whether or not a router has stripped the issuer's path.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	route := s.routes[r.URL.Path]
	if route == nil {
		route = s.routes[strings.TrimPrefix(r.URL.Path, s.prefix)]
	}
	if suffix, ok := strings.CutPrefix(r.URL.Path, metadataPath); ok && route == nil {
		if _, err := s.tenantOfResources(r.Context(), []string{httpclient.Origin(s.resource.origin) + suffix}); err == nil {
			route = s.serveMetadata
		}
	}
	if route == nil {
		route = http.NotFound
	}
	route(w, r.WithContext(withAuditInfo(r.Context(), r.URL.Path)))
}

// metadata is the document of RFC 8414 section 2.
type metadata struct {
	Issuer                string   `json:"issuer"`
	AuthorizationEndpoint string   `json:"authorization_endpoint"`
	TokenEndpoint         string   `json:"token_endpoint"`
	RegistrationEndpoint  string   `json:"registration_endpoint,omitempty"`
	RevocationEndpoint    string   `json:"revocation_endpoint"`
	Scopes                []string `json:"scopes_supported,omitempty"`
	ResponseTypes         []string `json:"response_types_supported"`
	ResponseModes         []string `json:"response_modes_supported"`
	GrantTypes            []string `json:"grant_types_supported"`
	ChallengeMethods      []string `json:"code_challenge_methods_supported"`
	TokenMethods          []string `json:"token_endpoint_auth_methods_supported"`
	TokenAlgorithms       []string `json:"token_endpoint_auth_signing_alg_values_supported"`
	RevocationMethods     []string `json:"revocation_endpoint_auth_methods_supported"`
	RevocationAlgorithms  []string `json:"revocation_endpoint_auth_signing_alg_values_supported"`
	Documents             bool     `json:"client_id_metadata_document_supported"`
	IssuerParameter       bool     `json:"authorization_response_iss_parameter_supported,omitempty"`
}

func (s *Server) serveMetadata(w http.ResponseWriter, r *http.Request) {
	methods := []string{methodNone, methodJWT}
	grantTypes := s.grantTypes(true)
	if !s.config.PublicClientsOnly || slices.ContainsFunc(s.config.Clients, func(c Client) bool { return c.Secret != "" }) {
		methods = append(methods, methodBasic, methodPost)
	}
	if slices.ContainsFunc(s.config.Clients, func(c Client) bool { return c.TenantID != "" }) {
		grantTypes = append(grantTypes, grantClientCredentials)
	}
	registration := s.base + registerPath
	if s.config.DisableRegistration {
		registration = ""
	}
	httpserver.ServeDocument(w, r, http.StatusOK, metadata{
		Issuer: s.config.Issuer, AuthorizationEndpoint: s.base + authorizePath, TokenEndpoint: s.base + tokenPath,
		RegistrationEndpoint: registration, RevocationEndpoint: s.base + revokePath,
		Scopes: s.scopeNames(), ResponseTypes: []string{"code"}, ResponseModes: []string{"query"},
		GrantTypes: grantTypes, ChallengeMethods: []string{"S256"},
		TokenMethods: methods, TokenAlgorithms: jose.AsymmetricAlgorithms(),
		RevocationMethods: methods, RevocationAlgorithms: jose.AsymmetricAlgorithms(),
		Documents: !s.config.DisableClientDocuments, IssuerParameter: !s.config.SkipIssuerAdvertisement,
	})
}

// grantTypes returns the grant types available to a client that signs users in.
func (s *Server) grantTypes(wantsRefresh bool) []string {
	if wantsRefresh && !s.config.TokensLastUntilRevoked {
		return []string{grantCode, grantRefresh}
	}
	return []string{grantCode}
}
