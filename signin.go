package mcpguard

import (
	"cmp"
	"reflect"
	"slices"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/policy"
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
func (c *Core) AuthServer() *authserver.Server { return c.authServer }

func (c *Config) proxies() bool {
	return c.Mode == ModeOAuth && c.Upstream.ClientID != "" && c.Upstream.ClientSecret != ""
}

// newAuthServer completes the configured authorization server from the guard's
// own settings, and returns the strategy for its tokens. Without one it returns nil.
func (c *Core) newAuthServer(problems *settings.Problems) auth.Strategy {
	guard := &c.config
	if guard.AuthServer == nil && !guard.proxies() {
		if !reflect.ValueOf(guard.SignIn).IsZero() {
			guard.Logger.Warn("OAUTH_ALLOWED_REDIRECTS and the other settings for sign-in have no effect without the OAuth proxy or Config.AuthServer")
		}
		return nil
	}
	config := *cmp.Or(guard.AuthServer, new(authserver.Config))
	checkLeftToGuard(config, problems)
	guard.SignIn.fillIn(&config, problems)
	if guard.proxies() {
		config.Upstream = &guard.Upstream
		config.Provider = guard.OAuth
		config.EncryptionKeys = guard.EncryptionKeys
	}
	config.Issuer = c.signInURL(problems)
	config.Resource = cmp.Or(guard.OAuth.Resource, config.Issuer+c.site.Endpoint.String())
	config.Store = c.store
	config.Hierarchy = guard.Hierarchy
	config.EndpointTenant = guard.HTTP.EndpointTenant
	config.Logger = guard.Logger
	config.Audit = c.auditSignIn
	config.DeclaredScopes = func() []string { return c.policy.DeclaredScopes() }
	server, err := authserver.New(config)
	problems.Add(err)
	c.authServer = server
	return server
}

// signInURL returns the authorization server's base URL. After a mistake it returns a placeholder, so that validation can go on.
func (c *Core) signInURL(problems *settings.Problems) string {
	const placeholder = "https://invalid"
	config := &c.config
	public := c.site.PublicURL()
	switch {
	case config.Mode != "" && !config.proxies():
		problems.Addf("MCP_AUTH_MODE", "is set although the program has its own authorization server; unset it")
		return cmp.Or(public, placeholder)
	case public != "":
		return public
	case !config.proxies() && config.Transport == TransportHTTP && config.exposure() == "":
		c.guessedURL = config.HTTP.scheme() + "://" + config.HTTP.address()
		return c.guessedURL
	}
	problems.Addf("MCP_PUBLIC_URL", "is required for sign-in; set it to the base URL that clients use")
	return placeholder
}

// checkLeftToGuard refuses the fields of Config.AuthServer that the guard fills in, since two values could disagree.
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

// advertisedScopes returns nil to advertise the declared scopes. It leaves out
// an authorization server's elevated scopes, which clients get by stepping up.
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

// gatePolicy is the policy as the gate sees it. The authorization server's scopes count
// as declared, so that a URL can ask for one that only a rule's function names.
type gatePolicy struct {
	*policy.Policy
	signIn *authserver.Config
}

func (p gatePolicy) DeclaredScopes() []string {
	declared := p.Policy.DeclaredScopes()
	if p.signIn == nil {
		return declared
	}
	declared = slices.Clone(declared)
	for _, scope := range p.signIn.Scopes {
		declared = append(declared, scope.Name)
	}
	return declared
}
