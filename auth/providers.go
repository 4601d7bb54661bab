package auth

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// Provider names a preset: the defaults that suit one identity provider.
type Provider string

// The presets. docs/providers.md has the settings for each.
const (
	ProviderSupabase  Provider = "supabase"
	ProviderAuth0     Provider = "auth0"
	ProviderOkta      Provider = "okta"
	ProviderEntra     Provider = "entra"
	ProviderCognito   Provider = "cognito"
	ProviderKeycloak  Provider = "keycloak"
	ProviderAuthentik Provider = "authentik"
	ProviderZitadel   Provider = "zitadel"
	ProviderWorkOS    Provider = "workos"
	// Google and GitHub issue no access token that a server can verify, so they work only
	// through the OAuth proxy.
	ProviderGoogle Provider = "google"
	ProviderGitHub Provider = "github"
)

// preset holds one provider's defaults for the fields of OAuthConfig.
type preset struct {
	issuer                  string
	audiences, algorithms   []string
	tenantClaim             string
	scopeClaims, roleClaims []string
	// These paths are relative to the issuer's URL.
	jwksPath, registrationPath string
	// These derive the provider's alternative names for the same issuer and audience.
	issuerAlias, audienceAlias alias
	quirks                     quirks
}

// alias derives a second name from any name that matches the pattern from.
type alias struct {
	from *regexp.Regexp
	to   string
}

func (a alias) of(names ...string) (aliases []string) {
	for _, name := range names {
		if a.from != nil && a.from.MatchString(name) {
			aliases = append(aliases, a.from.ReplaceAllString(name, a.to))
		}
	}
	return aliases
}

const (
	guid = `[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}`
	// In a preset's role claim, this stands for each of the audiences.
	audiencePlaceholder = "{audience}"
)

// quirks are the checks that differ for a provider and have no setting.
type quirks struct {
	proxyOnly bool
	// clientForAudience accepts a token without aud, relying on AllowedClientIDs instead.
	clientForAudience bool
	// defaultClient is the client ID of a user's token that names none.
	defaultClient string
	// A token must have every claim value in required, and none of those in refused.
	required, refused map[string]any
}

var presets = map[Provider]preset{
	ProviderGoogle: {issuer: "https://accounts.google.com", quirks: quirks{proxyOnly: true}},
	ProviderGitHub: {issuer: "https://github.com/login/oauth", quirks: quirks{proxyOnly: true}},
	ProviderSupabase: {
		audiences: []string{"authenticated"}, algorithms: []string{"ES256"},
		jwksPath: "/.well-known/jwks.json", registrationPath: "/oauth/clients/register",
		quirks: quirks{defaultClient: "supabase", refused: map[string]any{"is_anonymous": true}},
	},
	// Auth0's "permissions" claim is not read, because it lists everything that the user
	// may do, regardless of what the client was granted.
	ProviderAuth0: {tenantClaim: "org_id"},
	ProviderOkta:  {},
	// The API's registration, not the client, selects v1 or v2 tokens, so both are accepted.
	ProviderEntra: {
		issuerAlias: alias{
			regexp.MustCompile(`^https://login\.microsoftonline\.com/(` + guid + `|\{tenantid\})/v2\.0$`),
			"https://sts.windows.net/$1/",
		},
		audienceAlias: alias{regexp.MustCompile(`^` + guid + `$`), "api://$0"},
	},
	ProviderCognito: {
		roleClaims: []string{"cognito:groups"}, jwksPath: "/.well-known/jwks.json",
		quirks: quirks{clientForAudience: true, required: map[string]any{"token_use": "access"}},
	},
	ProviderKeycloak:  {roleClaims: []string{"realm_access.roles", "groups"}},
	ProviderAuthentik: {},
	// Zitadel's roles claim without a project ID is not read, because it holds the roles
	// of the client's project, which anyone may own.
	ProviderZitadel: {
		tenantClaim: "urn:zitadel:iam:user:resourceowner:id",
		roleClaims:  []string{"urn:zitadel:iam:org:project:" + audiencePlaceholder + ":roles"},
	},
	ProviderWorkOS: {
		tenantClaim: "org_id", scopeClaims: []string{"permissions"}, roleClaims: []string{"role", "roles"},
		quirks: quirks{defaultClient: "workos"},
	},
}

// Effective returns the configuration with its preset applied, as NewOAuth uses it.
func (c OAuthConfig) Effective() OAuthConfig {
	c, _ = c.applyPreset(new(settings.Problems))
	return c
}

func (c OAuthConfig) applyPreset(problems *settings.Problems) (OAuthConfig, quirks) {
	c.Provider = Provider(strings.ToLower(string(c.Provider)))
	if c.SupabaseProject != "" && c.Issuer == "" {
		c.Provider = cmp.Or(c.Provider, ProviderSupabase)
	}
	p, known := presets[c.Provider]
	if !known && c.Provider != "" {
		problems.Addf("OAUTH_PROVIDER", "%q is unknown; use one of %q, or leave it unset", c.Provider, slices.Sorted(maps.Keys(presets)))
	}
	c.Issuer = cmp.Or(c.Issuer, p.issuer)
	if c.Provider == ProviderSupabase {
		c.Issuer = supabaseIssuer(cmp.Or(c.Issuer, c.SupabaseProject), problems)
	}
	for field, fallback := range map[*[]string][]string{
		&c.Audiences: p.audiences, &c.Algorithms: p.algorithms, &c.ScopeClaims: p.scopeClaims,
		&c.RoleClaims: forAudiences(p.roleClaims, c.Audiences),
	} {
		if len(*field) == 0 {
			*field = slices.Clone(fallback)
		}
	}
	c.IssuerAliases = appendNew(c.IssuerAliases, p.issuerAlias.of(c.Issuer), c.OtherIssuers)
	c.Audiences = appendNew(c.Audiences, p.audienceAlias.of(c.Audiences...), nil)
	if c.FixedTenant == "" {
		c.TenantClaim = cmp.Or(c.TenantClaim, p.tenantClaim)
	}
	for field, path := range map[*string]string{&c.JWKSURI: p.jwksPath, &c.RegistrationEndpoint: p.registrationPath} {
		if *field == "" && path != "" && c.Issuer != "" {
			*field = strings.TrimSuffix(c.Issuer, "/") + path
		}
	}
	c.ForwardMetadata = cmp.Or(c.ForwardMetadata, new(c.RegistrationEndpoint != ""))
	return c, p.quirks
}

func forAudiences(claims, audiences []string) (names []string) {
	for _, claim := range claims {
		if !strings.Contains(claim, audiencePlaceholder) {
			names = append(names, claim)
			continue
		}
		for _, audience := range audiences {
			names = append(names, strings.ReplaceAll(claim, audiencePlaceholder, audience))
		}
	}
	return names
}

// appendNew appends the items that are in neither list nor elsewhere. It does not modify
// the array behind list.
func appendNew(list, items, elsewhere []string) []string {
	for _, item := range items {
		if !slices.Contains(list, item) && !slices.Contains(elsewhere, item) {
			list = append(slices.Clip(list), item)
		}
	}
	return list
}

// supabaseIssuer returns the issuer URL, given a project's reference, its URL, or the
// issuer URL itself.
func supabaseIssuer(project string, problems *settings.Problems) string {
	switch {
	case project == "":
		problems.Addf("SUPABASE_PROJECT_REF", "is required for supabase; set it to the project's reference or URL")
		return ""
	case strings.Contains(project, "://"):
		return strings.TrimSuffix(strings.TrimRight(project, "/"), "/auth/v1") + "/auth/v1"
	}
	reference := strings.TrimSuffix(strings.ToLower(project), ".supabase.co")
	if strings.Trim(reference, "abcdefghijklmnopqrstuvwxyz0123456789") != "" {
		problems.Addf("SUPABASE_PROJECT_REF", "%q is neither a project's reference nor a URL", project)
	}
	return "https://" + reference + ".supabase.co/auth/v1"
}
