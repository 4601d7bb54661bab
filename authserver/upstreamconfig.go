package authserver

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/tenant"
)

// UpstreamConfig makes the server an OAuth proxy: users log in at the provider. The proxy is a single
// client of the provider, registered with the redirect URI {Issuer}/auth/callback.
//
// If the provider's access token is a JWT for the configured audience, its subject, tenant and scopes
// limit the grant. Otherwise the Admit function or, without it, the other Admit fields must decide who
// may sign in.
type UpstreamConfig struct {
	ClientID     string `envconfig:"OAUTH_UPSTREAM_CLIENT_ID"`
	ClientSecret string `envconfig:"OAUTH_UPSTREAM_CLIENT_SECRET" secret:"true"`
	// AuthMethod is "client_secret_basic", the default, or "client_secret_post".
	AuthMethod string `envconfig:"OAUTH_UPSTREAM_AUTH_METHOD"`
	// Scopes are requested from the provider. The default is "openid" and "email".
	Scopes []string `envconfig:"OAUTH_UPSTREAM_SCOPES"`
	// Parameters are added to the authorization request. The "resource" parameter is also added to token requests.
	Parameters map[string][]string `envconfig:"OAUTH_UPSTREAM_PARAMS"`
	// PKCE is on by default. Set it to false for a provider that refuses PKCE from confidential clients.
	PKCE *bool `envconfig:"OAUTH_UPSTREAM_PKCE"`
	// SubjectClaim is the claim that permanently identifies the user: "sub" by default. Its value must be
	// a string or a whole number.
	SubjectClaim string `envconfig:"OAUTH_UPSTREAM_SUBJECT_CLAIM"`

	// These URLs default to those in the provider's discovery document. If AuthorizationURL and TokenURL
	// are both set, no URL is taken from that document.
	AuthorizationURL string `envconfig:"OAUTH_UPSTREAM_AUTHORIZATION_URL"`
	TokenURL         string `envconfig:"OAUTH_UPSTREAM_TOKEN_URL"`
	UserinfoURL      string `envconfig:"OAUTH_UPSTREAM_USERINFO_URL"`
	RevocationURL    string `envconfig:"OAUTH_UPSTREAM_REVOCATION_URL"`

	// AdmitEmails and AdmitDomains list who may sign in, by verified e-mail address. If either is set, the
	// lists apply to every user, including users with a JWT.
	AdmitEmails  []string `envconfig:"OAUTH_ADMIT_EMAILS"`
	AdmitDomains []string `envconfig:"OAUTH_ADMIT_DOMAINS"`
	// AdmitEveryone lets in anyone who can log in at the provider.
	AdmitEveryone bool `envconfig:"OAUTH_ADMIT_EVERYONE"`
	// AdmitScopes and AdmitTenant are the scopes and the tenant of admitted users. For a user with a JWT,
	// each applies only if the token does not supply its own.
	AdmitScopes []string `envconfig:"OAUTH_ADMIT_SCOPES"`
	AdmitTenant string   `envconfig:"OAUTH_ADMIT_TENANT"`
	// Admit replaces AdmitEveryone, AdmitScopes and AdmitTenant, and is called at sign-in and at each
	// refresh. It returns the zero User to refuse, and an error only if it cannot decide. It can refuse a
	// user with a JWT, but cannot change their rights, which come from the JWT.
	Admit func(ctx context.Context, who Identity) (User, error)
}

// Identity is a user as the provider describes them.
type Identity struct {
	Subject string
	// Email is empty unless the provider has verified it.
	Email string
	// Claims are those of the ID token and of userinfo.
	Claims auth.Claims
}

// upstreamPreset holds the defaults and quirks of a provider behind the proxy.
type upstreamPreset struct {
	defaults UpstreamConfig
	// proxyOnly is set if the provider's access tokens cannot be verified.
	proxyOnly bool
	// scopeAtRefresh is set if a refresh request must repeat the scope. Some other providers refuse that.
	scopeAtRefresh bool
	// entra is set for Microsoft Entra, where optional claims mark an address as verified, and userinfo
	// belongs to Microsoft Graph.
	entra bool
	// otherIssuer is a second spelling of the issuer that ID tokens may use.
	otherIssuer string
	// domainClaim marks an account that an organization manages. AdmitDomains matches only such accounts.
	domainClaim string
	// revokesAll is set if revoking one token revokes all of the user's tokens.
	revokesAll bool
	// gitHubAPI is set if user lookup and revocation use GitHub's REST API instead of the standard endpoints.
	gitHubAPI bool
}

var upstreamPresets = map[auth.Provider]upstreamPreset{
	auth.ProviderEntra: {scopeAtRefresh: true, entra: true},
	auth.ProviderGoogle: {
		proxyOnly: true,
		// Without both parameters, Google issues a refresh token only at a user's first sign-in.
		defaults:    UpstreamConfig{Parameters: map[string][]string{"access_type": {"offline"}, "prompt": {"consent"}}},
		otherIssuer: "accounts.google.com",
		// A personal Google account can have a company's address, and keep it after the user leaves.
		domainClaim: "hd",
		revokesAll:  true,
	},
	auth.ProviderGitHub: {
		proxyOnly: true,
		defaults: UpstreamConfig{
			AuthMethod: methodPost, Scopes: []string{"read:user", "user:email"},
			AuthorizationURL: "https://github.com/login/oauth/authorize", TokenURL: "https://github.com/login/oauth/access_token",
			UserinfoURL: "https://api.github.com/user",
		},
		gitHubAPI: true,
	},
}

func (c UpstreamConfig) withDefaults(d UpstreamConfig) UpstreamConfig {
	c.AuthMethod = strings.ToLower(cmp.Or(c.AuthMethod, d.AuthMethod, methodBasic))
	if c.AuthMethod == "basic" || c.AuthMethod == "post" {
		c.AuthMethod = "client_secret_" + c.AuthMethod
	}
	c.AuthorizationURL = cmp.Or(c.AuthorizationURL, d.AuthorizationURL)
	c.TokenURL = cmp.Or(c.TokenURL, d.TokenURL)
	c.UserinfoURL = cmp.Or(c.UserinfoURL, d.UserinfoURL)
	for _, fallback := range [][]string{d.Scopes, {"openid", "email"}} {
		if len(c.Scopes) == 0 {
			c.Scopes = fallback
		}
	}
	c.Scopes = strings.Fields(strings.Join(c.Scopes, " "))
	parameters := map[string][]string{}
	maps.Copy(parameters, d.Parameters)
	maps.Copy(parameters, c.Parameters)
	c.Parameters = parameters
	return c
}

func (c *UpstreamConfig) hasList() bool { return len(c.AdmitEmails)+len(c.AdmitDomains) > 0 }

func (c *UpstreamConfig) admitsAnyone() bool { return c.hasList() || c.AdmitEveryone || c.Admit != nil }

func (c *UpstreamConfig) check(problems *settings.Problems) {
	if c.ClientID == "" || c.ClientSecret == "" {
		problems.Addf("OAUTH_UPSTREAM_CLIENT_ID", "the proxy needs it and OAUTH_UPSTREAM_CLIENT_SECRET")
	}
	if c.AuthMethod != methodBasic && c.AuthMethod != methodPost {
		problems.Addf("OAUTH_UPSTREAM_AUTH_METHOD", "%q is unknown; use %s or %s", c.AuthMethod, methodBasic, methodPost)
	}
	problems.CheckURL("OAUTH_UPSTREAM_AUTHORIZATION_URL", c.AuthorizationURL)
	problems.CheckURL("OAUTH_UPSTREAM_TOKEN_URL", c.TokenURL)
	problems.CheckURL("OAUTH_UPSTREAM_USERINFO_URL", c.UserinfoURL)
	problems.CheckURL("OAUTH_UPSTREAM_REVOCATION_URL", c.RevocationURL)
	reserved := []string{
		"client_id", "client_secret", "redirect_uri", "response_type", "response_mode",
		"scope", "state", "nonce", "code_challenge", "code_challenge_method",
	}
	for _, name := range reserved {
		if c.Parameters[name] != nil {
			problems.Addf("OAUTH_UPSTREAM_PARAMS", "%s is the proxy's own to set; remove it", name)
		}
	}
	if c.AdmitEveryone && c.hasList() {
		problems.Addf("OAUTH_ADMIT_EVERYONE", "is set beside OAUTH_ADMIT_EMAILS or OAUTH_ADMIT_DOMAINS; keep one")
	}
	badEmail := func(email string) bool {
		return strings.LastIndexByte(email, '@') < 1 || strings.ContainsAny(email, " *")
	}
	if i := slices.IndexFunc(c.AdmitEmails, badEmail); i >= 0 {
		problems.Addf("OAUTH_ADMIT_EMAILS", "%q is not an address; domains go in OAUTH_ADMIT_DOMAINS", c.AdmitEmails[i])
	}
	badDomain := func(domain string) bool { return strings.ContainsAny(strings.TrimPrefix(domain, "@"), "@ */") }
	if i := slices.IndexFunc(c.AdmitDomains, badDomain); i >= 0 {
		problems.Addf("OAUTH_ADMIT_DOMAINS", "%q is not a domain; use one such as example.com, and list each subdomain", c.AdmitDomains[i])
	}
	for _, scope := range c.AdmitScopes {
		if err := rule.CheckScope(scope); err != nil {
			problems.Addf("OAUTH_ADMIT_SCOPES", "%v, with commas between scopes", err)
		}
	}
	if err := tenant.Validate(c.AdmitTenant); err != nil && c.AdmitTenant != "" {
		problems.Addf("OAUTH_ADMIT_TENANT", "%v", err)
	}
}
