package authserver

import (
	"cmp"
	"context"
	"fmt"
	"html/template"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/tenant"
)

const minSecretLength = 16

// User is a user who is logged in to the application.
type User struct {
	// Subject is the user's permanent identifier. It is empty when nobody is logged in.
	Subject string
	// Name is shown on the pages, in place of Subject.
	Name     string
	TenantID string
	// Scopes are those that this user may grant to a client.
	Scopes []string
}

// Scope is a scope that clients may ask for.
type Scope struct {
	Name string
	// Description says in plain words what it allows.
	Description string
	// Elevated shows the scope as a checkbox to every user who may grant it. The box starts ticked only if
	// the client requested the scope, and the scope is granted only if the box is ticked.
	Elevated bool
}

// Client is a client that the operator registers.
type Client struct {
	ID, Name string
	// Secret must have at least 16 characters. A client without a secret is public.
	Secret       string
	RedirectURIs []string
	// TenantID enables the client_credentials grant. The client then acts for that tenant, with the
	// subject "client:" followed by its ID, and with at most Scopes.
	TenantID string
	Scopes   []string
}

// Config configures a Server. In mcpguard.Config.AuthServer, leave the fields
// of the first group empty: the guard fills them in from its own settings.
type Config struct {
	// Issuer is the server's base URL: https, or http on loopback.
	Issuer string
	// Resource is the MCP endpoint's URL. It may have wildcards, as in https://example.com/{slug}/mcp;
	// EndpointTenant then returns the tenant that owns each endpoint.
	Resource       string
	EndpointTenant func(ctx context.Context, wildcards map[string]string) (tenantID string, err error)
	Store          state.Store
	Hierarchy      scopes.Hierarchy
	Logger         *slog.Logger
	// DeclaredScopes returns the scopes to offer when Scopes is empty. A guard sets it to return the
	// scopes that its rules name.
	DeclaredScopes func() []string
	// Audit is called for each sign-in, refusal, replay and revocation, on the request's goroutine. These
	// events are also logged.
	Audit func(ctx context.Context, event Event)
	// Upstream, if set, makes users log in at Provider. It replaces User, Lookup and LoginURL.
	Upstream *UpstreamConfig
	Provider auth.OAuthConfig
	// EncryptionKeys encrypt the provider's tokens, as in mcpguard.Config.
	EncryptionKeys []string

	// User returns the logged-in user from the application's own session. It returns the zero User if
	// nobody is logged in, and an error only if it cannot find out.
	User func(r *http.Request) (User, error)
	// Lookup, if set, is called at each refresh to get the user's current rights. The grant loses the
	// scopes that the user has lost, and is revoked if Lookup returns the zero User. Without Lookup, a
	// grant lasts until it is revoked or expires from disuse.
	Lookup func(ctx context.Context, subject, tenantID string) (User, error)
	// LoginURL is the application's login page. It receives the query parameter "next", and must redirect
	// the user there after login; see Next.
	LoginURL string
	// Scopes are the scopes that clients may request. A client that requests none gets all that are not
	// elevated. Under a guard, the default is the declared scopes, without descriptions.
	Scopes []Scope

	// Name is the application's name, which is shown on the pages.
	Name string
	// Templates overrides each built-in page that it defines: "consent" receives a ConsentPage,
	// "connections" a ConnectionsPage, and "error" an ErrorPage.
	Templates *template.Template

	Clients []Client
	// PublicClientsOnly issues no secret to dynamically registered clients.
	PublicClientsOnly bool
	// DisableRegistration refuses dynamically registered clients. DisableClientDocuments refuses clients
	// whose ID is the URL of a metadata document.
	DisableRegistration, DisableClientDocuments bool
	// AllowedRedirects, if not empty, lists the only redirect URIs allowed for clients that are not in
	// Clients. An entry must match exactly, except that any port matches on loopback. It may have "*" as
	// the host's first label, and "/*" at the end of the path.
	AllowedRedirects []string
	// AllowClient can refuse a client that is not in Clients. It is called at registration and for every
	// sign-in and token request, so its result must depend only on the client. It returns an error only if
	// it cannot decide.
	AllowClient func(ctx context.Context, client ClientInfo) (bool, error)
	// RedirectSchemes are the URI schemes accepted in addition to https and loopback http. Nil means the
	// schemes of well-known clients. Script, data and file schemes are refused.
	RedirectSchemes []string

	// AccessTokenTTL is one hour by default, and RefreshTokenTTL 30 days. Each refresh gives a new refresh token.
	AccessTokenTTL, RefreshTokenTTL time.Duration
	// GrantMaxAge, if set, makes a user sign in again this long after consent, however often the client refreshes.
	GrantMaxAge time.Duration
	// TokensLastUntilRevoked issues access tokens that do not expire, and no refresh tokens. It is for
	// clients that cannot refresh. GrantMaxAge still applies.
	TokensLastUntilRevoked bool
	// SkipIssuerAdvertisement omits iss support from the metadata, for clients that drop iss and then
	// reject the response. The iss parameter is still sent.
	SkipIssuerAdvertisement bool
}

func (c *Config) check(hierarchy rule.Hierarchy, problems *settings.Problems) {
	if issuer, err := httpclient.ParseSecureURL(c.Issuer); err != nil {
		problems.Addf("authserver: Issuer (MCP_PUBLIC_URL)", "%v", err)
	} else if issuer.RawQuery != "" {
		problems.Addf("authserver: Issuer (MCP_PUBLIC_URL)", "must not have a query")
	}
	if c.Store == nil {
		problems.Addf("authserver: Store", "is required; see state.Open")
	}
	c.checkLogin(problems)
	c.checkLifetimes(problems)
	if c.DisableRegistration && c.DisableClientDocuments && len(c.Clients) == 0 {
		problems.Addf("authserver: DisableRegistration (OAUTH_DYNAMIC_REGISTRATION)",
			"leaves no client that could sign in; allow registration or client documents, or set Clients")
	}
	for _, scope := range c.Scopes {
		if err := rule.CheckScope(scope.Name); err != nil {
			problems.Addf("authserver: Scopes", "%v", err)
		}
		for _, other := range c.Scopes {
			if other.Elevated && !scope.Elevated && hierarchy.Holds([]string{scope.Name}, other.Name) {
				problems.Addf("authserver: Scopes", "%q implies the elevated %q, so it must be elevated too", scope.Name, other.Name)
			}
		}
	}
	for _, scheme := range c.RedirectSchemes {
		if !plainScheme.MatchString(scheme) || slices.Contains(forbiddenSchemes, scheme) {
			problems.Addf("authserver: RedirectSchemes (OAUTH_REDIRECT_SCHEMES)",
				"%q cannot be allowed; name an application's own scheme in lower case, such as cursor", scheme)
		}
	}
}

func (c *Config) setDefaults() {
	if c.RedirectSchemes == nil {
		c.RedirectSchemes = clientSchemes
	}
	c.Logger = cmp.Or(c.Logger, slog.Default())
	c.AccessTokenTTL = cmp.Or(c.AccessTokenTTL, time.Hour)
	c.RefreshTokenTTL = cmp.Or(c.RefreshTokenTTL, 30*24*time.Hour)
}

func (c *Config) checkLifetimes(problems *settings.Problems) {
	const longest = 10 * 365 * 24 * time.Hour
	check := func(setting string, lifetime time.Duration) {
		if lifetime != 0 && (lifetime < time.Second || lifetime > longest) {
			problems.Addf("authserver: "+setting, "%v is out of range; use one second to ten years", lifetime)
		}
	}
	check("AccessTokenTTL (OAUTH_ACCESS_TOKEN_TTL)", c.AccessTokenTTL)
	check("RefreshTokenTTL (OAUTH_REFRESH_TOKEN_TTL)", c.RefreshTokenTTL)
	check("GrantMaxAge (OAUTH_GRANT_MAX_AGE)", c.GrantMaxAge)
	if c.RefreshTokenTTL <= c.AccessTokenTTL && !c.TokensLastUntilRevoked {
		c.Logger.Warn("OAUTH_REFRESH_TOKEN_TTL is not above OAUTH_ACCESS_TOKEN_TTL, so a client that refreshes when its access token ends must sign in again")
	}
}

func (c *Config) checkLogin(problems *settings.Problems) {
	if c.Upstream != nil {
		if c.User != nil || c.Lookup != nil {
			problems.Addf("authserver: User", "is set although users log in at the provider; see UpstreamConfig.Admit")
		}
		return
	}
	if c.User == nil {
		problems.Addf("authserver: User", "is required; give a function that says who is logged in")
	}
	if _, err := httpclient.ParseSecureURL(c.LoginURL); err != nil && !isLocalPath(c.LoginURL) {
		problems.Addf("authserver: LoginURL", "must be the path or URL of your login page, such as /login")
	}
}

// operatorClients returns the configured clients by ID.
func (c *Config) operatorClients(problems *settings.Problems) map[string]*client {
	clients := map[string]*client{}
	for _, given := range c.Clients {
		setting := fmt.Sprintf("authserver: Clients[%q]", given.ID)
		if given.ID == "" || clients[given.ID] != nil {
			problems.Addf(setting, "needs an ID of its own")
		}
		made := &client{
			ID:           given.ID,
			Name:         cmp.Or(given.Name, given.ID),
			RedirectURIs: slices.Clone(given.RedirectURIs),
			AuthMethod:   methodNone,
			Refreshes:    true,
			byOperator:   true,
			tenant:       given.TenantID,
			scopes:       slices.Clone(given.Scopes),
		}
		if given.Secret != "" {
			made.AuthMethod = methodBasic
			made.SecretHash = secrets.Hash(given.Secret)
		}
		if (given.Secret != "" || given.TenantID != "") && len(given.Secret) < minSecretLength {
			problems.Addf(setting, "needs a Secret of %d characters or more", minSecretLength)
		}
		if err := tenant.Validate(given.TenantID); err != nil && (given.TenantID != "" || len(given.RedirectURIs) == 0) {
			problems.Addf(setting, "needs RedirectURIs, or a valid TenantID for client_credentials: %v", err)
		}
		for _, uri := range given.RedirectURIs {
			if err := checkRedirect(uri, c.RedirectSchemes); err != nil {
				problems.Addf(setting, "%v", err)
			}
		}
		clients[given.ID] = made
	}
	return clients
}
