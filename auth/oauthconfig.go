package auth

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// OAuthConfig configures NewOAuth.
type OAuthConfig struct {
	// Provider picks a preset, which fills in the fields that are left empty.
	Provider Provider `envconfig:"OAUTH_PROVIDER"`
	// SupabaseProject is a project's reference or URL. It implies ProviderSupabase and its Issuer.
	SupabaseProject string `envconfig:"SUPABASE_PROJECT_REF"`

	// Issuer must equal the token's iss, byte for byte. If it contains "{tenantid}", it
	// expands to one issuer for each of AllowedTenants, and a token's tid claim must match
	// the tenant in its issuer.
	Issuer string `envconfig:"OAUTH_ISSUER_URL"`
	// IssuerAliases are other iss values for the same users and tenants as Issuer. Their
	// callers get Issuer as Context.Issuer, and share its state, sessions and tasks.
	IssuerAliases []string `envconfig:"OAUTH_ISSUER_ALIASES"`
	// OtherIssuers are trusted under the same rules but share no data, because each uses
	// its URL as its Namespace. For an issuer that needs different rules, see Chain.
	OtherIssuers   []string `envconfig:"OAUTH_OTHER_ISSUERS"`
	AllowedTenants []string `envconfig:"OAUTH_ALLOWED_TENANTS"`
	// Namespace, if set, becomes Context.Namespace for callers from Issuer and its aliases.
	Namespace string

	// Audiences identify this server. The token's aud must include one of them.
	Audiences []string `envconfig:"OAUTH_AUDIENCE"`
	// AllowedClientIDs, if set, are the only clients whose tokens are accepted.
	AllowedClientIDs []string `envconfig:"OAUTH_ALLOWED_CLIENT_IDS"`
	// Algorithms narrows the asymmetric algorithms that are accepted.
	Algorithms []string `envconfig:"OAUTH_ALGORITHMS"`
	// JWKSURI is the URL of the key set of Issuer and its aliases. The default is the
	// jwks_uri in each issuer's discovery document, or else
	// {issuer}/.well-known/jwks.json.
	JWKSURI string `envconfig:"OAUTH_JWKS_URI"`
	TokenRules

	Introspection IntrospectionConfig

	// ForwardMetadata makes the guard serve Issuer's discovery document at
	// /.well-known/oauth-authorization-server. Nil means true if RegistrationEndpoint is
	// set, directly or by the preset.
	ForwardMetadata *bool `envconfig:"OAUTH_FORWARD_METADATA"`
	// RegistrationEndpoint is added to the forwarded discovery document. Setting it turns
	// ForwardMetadata on by default.
	RegistrationEndpoint string `envconfig:"OAUTH_REGISTRATION_ENDPOINT"`

	// HTTPClient makes the requests to issuers. Nil means the default client.
	HTTPClient *http.Client
}

// IntrospectionConfig configures token introspection (RFC 7662) at Issuer, for tokens that
// are not JWTs. Setting ClientID enables it.
type IntrospectionConfig struct {
	ClientID     string `envconfig:"OAUTH_INTROSPECTION_CLIENT_ID"`
	ClientSecret string `envconfig:"OAUTH_INTROSPECTION_CLIENT_SECRET" secret:"true"`
	// URL is the introspection endpoint. The default comes from the discovery document.
	URL string `envconfig:"OAUTH_INTROSPECTION_URL"`
	// CacheFor is how long a response is cached, and so how long a revoked token may still
	// work. Nil means 30 seconds; the maximum is 5 minutes.
	CacheFor *time.Duration `envconfig:"OAUTH_INTROSPECTION_CACHE"`
}

func (c *OAuthConfig) check(quirks quirks, problems *settings.Problems) {
	if c.Issuer == "" {
		problems.Addf("OAUTH_ISSUER_URL", "is required; set it to the iss of your provider's tokens")
	}
	checkIssuerURL(problems, "OAUTH_ISSUER_URL", c.Issuer)
	templated := strings.Contains(c.Issuer, tenantPlaceholder)
	for _, alias := range c.IssuerAliases {
		checkIssuerURL(problems, "OAUTH_ISSUER_ALIASES", alias)
		if strings.Contains(alias, tenantPlaceholder) != templated {
			problems.Addf("OAUTH_ISSUER_ALIASES", "%q must have %s exactly if OAUTH_ISSUER_URL has", alias, tenantPlaceholder)
		}
	}
	for _, other := range c.OtherIssuers {
		checkIssuerURL(problems, "OAUTH_OTHER_ISSUERS", other)
		if strings.Contains(other, tenantPlaceholder) {
			problems.Addf("OAUTH_OTHER_ISSUERS", "%q cannot have %s; list each issuer", other, tenantPlaceholder)
		}
	}
	if templated != (len(c.AllowedTenants) > 0) {
		problems.Addf("OAUTH_ALLOWED_TENANTS", "goes with %s in OAUTH_ISSUER_URL; set both or neither", tenantPlaceholder)
	}
	if templated && c.TenantClaim != "" && c.TenantClaim != "tid" {
		problems.Addf("OAUTH_TENANT_CLAIM", "must be tid with %s, or one directory could name another's tenant; unset it", tenantPlaceholder)
	}
	problems.CheckURL("OAUTH_JWKS_URI", c.JWKSURI)
	problems.CheckURL("OAUTH_REGISTRATION_ENDPOINT", c.RegistrationEndpoint)
	forwardsMetadata := c.ForwardMetadata != nil && *c.ForwardMetadata
	if templated && (c.Introspection.ClientID != "" || forwardsMetadata) {
		problems.Addf("OAUTH_ISSUER_URL", "has %s, but introspection and metadata forwarding need one issuer", tenantPlaceholder)
	}
	switch {
	case quirks.proxyOnly:
		problems.Addf("OAUTH_PROVIDER",
			"%s works through the proxy only; set OAUTH_UPSTREAM_CLIENT_ID and OAUTH_UPSTREAM_CLIENT_SECRET", c.Provider)
	case quirks.clientForAudience && len(c.AllowedClientIDs) == 0:
		problems.Addf("OAUTH_ALLOWED_CLIENT_IDS", "is required for %s, whose tokens have no aud; list your app clients' IDs", c.Provider)
	case len(c.Audiences) == 0 && !quirks.clientForAudience, slices.Contains(c.Audiences, ""):
		problems.Addf("OAUTH_AUDIENCE", "is required; set it to the aud of tokens for this server, usually its URL")
	}
	for _, algorithm := range c.Algorithms {
		if known := jose.AsymmetricAlgorithms(); !slices.Contains(known, algorithm) {
			problems.Addf("OAUTH_ALGORITHMS", "%q is not one of %q", algorithm, known)
		}
	}
}

func checkIssuerURL(problems *settings.Problems, setting, issuer string) {
	problems.CheckURL(setting, strings.ReplaceAll(issuer, tenantPlaceholder, "tenant"))
	if strings.Contains(issuer, "?") {
		// RFC 8414 section 2.
		problems.Addf(setting, "must not have a query; set it to the iss of your provider's tokens")
	}
	if strings.Count(issuer, "://") > 1 && strings.Contains(issuer, ",") {
		problems.Addf(setting, "takes one issuer; put more in OAUTH_ISSUER_ALIASES or OAUTH_OTHER_ISSUERS")
	}
}
