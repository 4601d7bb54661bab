package mcpguard

import (
	"cmp"
	"reflect"
	"slices"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// SignInConfig fills in the fields of the same names in authserver.Config, which describes them.
type SignInConfig struct {
	AllowedRedirects []string `envconfig:"OAUTH_ALLOWED_REDIRECTS"`
	RedirectSchemes  []string `envconfig:"OAUTH_REDIRECT_SCHEMES"`
	// DynamicRegistration and ClientDocuments are on unless they are false.
	DynamicRegistration *bool `envconfig:"OAUTH_DYNAMIC_REGISTRATION"`
	ClientDocuments     *bool `envconfig:"OAUTH_CLIENT_DOCUMENTS"`

	AccessTokenTTL  time.Duration `envconfig:"OAUTH_ACCESS_TOKEN_TTL" days:"true"`
	RefreshTokenTTL time.Duration `envconfig:"OAUTH_REFRESH_TOKEN_TTL" days:"true"`
	GrantMaxAge     time.Duration `envconfig:"OAUTH_GRANT_MAX_AGE" days:"true"`
}

func (c SignInConfig) fillIn(config *authserver.Config, problems *settings.Problems) {
	fillSetting("OAUTH_ALLOWED_REDIRECTS", c.AllowedRedirects, &config.AllowedRedirects, problems)
	fillSetting("OAUTH_REDIRECT_SCHEMES", c.RedirectSchemes, &config.RedirectSchemes, problems)
	fillSetting("OAUTH_ACCESS_TOKEN_TTL", c.AccessTokenTTL, &config.AccessTokenTTL, problems)
	fillSetting("OAUTH_REFRESH_TOKEN_TTL", c.RefreshTokenTTL, &config.RefreshTokenTTL, problems)
	fillSetting("OAUTH_GRANT_MAX_AGE", c.GrantMaxAge, &config.GrantMaxAge, problems)
	isOff := func(setting *bool) bool { return setting != nil && !*setting }
	config.DisableRegistration = config.DisableRegistration || isOff(c.DynamicRegistration)
	config.DisableClientDocuments = config.DisableClientDocuments || isOff(c.ClientDocuments)
}

// fillSetting refuses two values for one setting, since either might be the stricter.
func fillSetting[T any](variable string, value T, field *T, problems *settings.Problems) {
	switch {
	case reflect.ValueOf(value).IsZero():
	case !reflect.ValueOf(*field).IsZero() && !reflect.DeepEqual(value, *field):
		problems.Addf(variable, "differs from the same setting in Config.AuthServer; keep one")
	default:
		*field = value
	}
}

// AuthServer returns the guard's own authorization server or proxy, or nil.
func (g *Guard) AuthServer() *authserver.Server { return g.authServer }

func (c *Config) proxies() bool {
	return c.Mode == ModeOAuth && c.Upstream.ClientID != "" && c.Upstream.ClientSecret != ""
}

// newAuthServer completes the configured authorization server from the guard's
// own settings, and returns the strategy for its tokens. Without one it returns nil.
func (g *Guard) newAuthServer(at *httpserver.Site, problems *settings.Problems) auth.Strategy {
	c := &g.config
	if c.AuthServer == nil && !c.proxies() {
		if !reflect.ValueOf(c.SignIn).IsZero() {
			c.Logger.Warn("OAUTH_ALLOWED_REDIRECTS and the other settings for sign-in have no effect without the OAuth proxy or Config.AuthServer")
		}
		return nil
	}
	config, base := *cmp.Or(c.AuthServer, new(authserver.Config)), at.PublicURL()
	checkLeftToGuard(config, problems)
	c.SignIn.fillIn(&config, problems)
	config.Audit = g.auditSignIn
	config.DeclaredScopes = g.declaredScopes
	switch {
	case c.proxies():
		config.Upstream, config.Provider, config.EncryptionKeys = &c.Upstream, c.OAuth, c.EncryptionKeys
	case c.Mode != "":
		problems.Addf("MCP_AUTH_MODE", "is set although the program has its own authorization server; unset it")
		base = cmp.Or(base, "https://invalid")
	case base == "" && c.Transport == TransportHTTP && c.exposure() == "":
		base = c.HTTP.scheme() + "://" + c.HTTP.address()
		g.guessedURL = base
	}
	if base == "" {
		problems.Addf("MCP_PUBLIC_URL", "is required for sign-in; set it to the base URL that clients use")
		base = "https://invalid"
	}
	config.Issuer, config.Resource = base, cmp.Or(c.OAuth.Resource, base+at.Endpoint.String())
	config.Store, config.Hierarchy, config.EndpointTenant, config.Logger = g.store, c.Hierarchy, c.HTTP.EndpointTenant, c.Logger
	var err error
	g.authServer, err = authserver.New(config)
	problems.Add(err)
	return g.authServer
}

// checkLeftToGuard refuses a second place for a setting, where the two could disagree.
func checkLeftToGuard(config authserver.Config, problems *settings.Problems) {
	for _, field := range []struct {
		name, instead string
		set           bool
	}{
		{"Issuer", "HTTP.PublicURL", config.Issuer != ""},
		{"Resource", "HTTP.EndpointPath", config.Resource != ""},
		{"EndpointTenant", "HTTP.EndpointTenant", config.EndpointTenant != nil},
		{"Store", "Store", config.Store != nil},
		{"Hierarchy", "Hierarchy", config.Hierarchy != nil},
		{"Logger", "Logger", config.Logger != nil},
		{"Audit", "Audit", config.Audit != nil},
		{"DeclaredScopes", "AuthServer.Scopes", config.DeclaredScopes != nil},
		{"Upstream", "Upstream", config.Upstream != nil},
		{"Provider", "OAuth", !reflect.ValueOf(config.Provider).IsZero()},
		{"EncryptionKeys", "EncryptionKeys", config.EncryptionKeys != nil},
	} {
		if field.set {
			problems.Addf("Config.AuthServer."+field.name, "is the guard's to fill in; set Config.%s instead", field.instead)
		}
	}
}

// advertisedScopes is nil for the declared ones. Of an authorization server's, the elevated are left for a step up.
func (c *Config) advertisedScopes() []string {
	if c.AdvertisedScopes != nil || c.AuthServer == nil || len(c.AuthServer.Scopes) == 0 {
		return slices.Clone(c.AdvertisedScopes)
	}
	basic := []string{}
	for _, scope := range c.AuthServer.Scopes {
		if !scope.Elevated {
			basic = append(basic, scope.Name)
		}
	}
	return basic
}
