package auth_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
)

const (
	directory = "11111111-2222-3333-4444-555555555555"
	appID     = "aaaaaaaa-bbbb-cccc-dddd-eeeeeeeeeeee"
	entraV1   = "https://sts.windows.net/" + directory + "/"
	entraV2   = "https://login.microsoftonline.com/" + directory + "/v2.0"
)

// RoundTrip sends every request to the bench's issuer, with the host as the start of the path.
func (b *bench) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.URL = must(url.Parse(b.url + "/" + r.URL.Host + r.URL.Path))
	return http.DefaultTransport.RoundTrip(r)
}

// hostedBench serves discovery and keys for each of issuers, under its own host name.
func hostedBench(t *testing.T, config auth.OAuthConfig, issuers ...string) *bench {
	b := newBench(t)
	for _, issuer := range issuers {
		base := strings.TrimSuffix(issuer, "/")
		path := strings.TrimPrefix(base, "https:/")
		b.answers.Store(path+"/.well-known/openid-configuration", answer{200, fmt.Sprintf(`{"issuer":%q,"jwks_uri":%q}`, issuer, base+keysPath)})
		b.answers.Store(path+keysPath, keySet("a", b.key))
	}
	config.HTTPClient = &http.Client{Transport: b}
	b.strategy = must(auth.NewOAuth(config))
	return b
}

func TestPresets(t *testing.T) {
	const (
		refused = "  []"
		owner   = "urn:zitadel:iam:user:resourceowner:id"
		roles   = "urn:zitadel:iam:org:project:42:roles"
	)
	type token struct {
		claims object
		want   string
	}
	ours := []string{audience}
	in := func(org string) object { return object{"admin": object{org: "acme.test"}} }
	for provider, c := range map[auth.Provider]struct {
		issuer string
		config auth.OAuthConfig
		tokens []token
	}{
		auth.ProviderSupabase: {"https://abc.supabase.co/auth/v1", auth.OAuthConfig{}, []token{
			{object{"aud": "authenticated", "is_anonymous": false}, "supabase  []"},
			{object{"aud": "authenticated", "client_id": "c", "user_metadata": object{"tid": "x", "roles": "admin"}}, "c  []"},
			{object{"aud": "authenticated", "is_anonymous": true}, refused},
			{object{"aud": "authenticated", "sub": nil}, refused},
			{object{"aud": "anon"}, refused},
		}},
		auth.ProviderAuth0: {"https://acme.auth0.com/", auth.OAuthConfig{Audiences: ours}, []token{
			{object{"azp": "c", "org_id": "org_1", "scope": "read", "permissions": []string{"read", "write"}}, "c org_1 [read]"},
		}},
		auth.ProviderOkta: {"https://acme.okta.com/oauth2/default", auth.OAuthConfig{Audiences: ours}, []token{
			{object{"cid": "c", "scp": []string{"read"}, "groups": []string{"admin"}}, "c  [read write]"},
		}},
		auth.ProviderEntra: {entraV2, auth.OAuthConfig{Audiences: []string{appID}}, []token{
			{object{"aud": appID, "azp": "c", "tid": "t", "scp": "a b"}, "c t [a b]"},
			{object{"iss": entraV1, "aud": "api://" + appID, "appid": "c", "tid": "t", "roles": []string{"admin"}}, "c t [write]"},
			{object{"iss": "https://sts.windows.net/" + appID + "/", "aud": appID, "appid": "c"}, refused},
			{object{"aud": appID}, refused},
		}},
		auth.ProviderCognito: {"https://cognito-idp.eu-west-1.amazonaws.com/pool", auth.OAuthConfig{AllowedClientIDs: []string{"c"}}, []token{
			{object{"aud": nil, "client_id": "c", "token_use": "access", "cognito:groups": []string{"admin"}}, "c  [write]"},
			{object{"aud": nil, "client_id": "d", "token_use": "access"}, refused},
			{object{"aud": nil, "client_id": "c", "token_use": "id"}, refused},
			{object{"aud": "https://other.test", "client_id": "c", "token_use": "access"}, refused},
		}},
		auth.ProviderKeycloak: {"https://id.test/realms/acme", auth.OAuthConfig{Audiences: ours}, []token{
			{object{"azp": "c", "realm_access": object{"roles": []string{"admin"}}}, "c  [write]"},
			{object{"azp": "c", "aud": nil}, refused},
			{object{"azp": "c", "sub": nil, "preferred_username": "ann"}, refused},
		}},
		auth.ProviderAuthentik: {"https://id.test/application/o/mcp/", auth.OAuthConfig{Audiences: ours}, []token{
			{object{"azp": "c", "scope": "openid", "mcp_tool_scopes": []string{"read"}, "groups": []string{"admin"}}, "c  [openid read write]"},
		}},
		auth.ProviderZitadel: {"https://acme.zitadel.cloud", auth.OAuthConfig{Audiences: []string{"42"}}, []token{
			{object{"aud": "42", "azp": "c", owner: "1", roles: in("1")}, "c 1 [write]"},
			{object{"aud": "42", "azp": "c", owner: "1", roles: []any{in("1")}}, "c 1 [write]"},
			{object{"aud": "42", "azp": "c", owner: "1", roles: in("2")}, "c 1 []"},
			{object{"aud": "42", "azp": "c", roles: in("")}, "c  []"},
			{object{"aud": "42", "azp": "c", owner: "1", "urn:zitadel:iam:org:project:roles": in("1")}, "c 1 []"},
		}},
		auth.ProviderWorkOS: {"https://acme.authkit.app", auth.OAuthConfig{Audiences: ours}, []token{
			{object{"client_id": "c", "org_id": "org_1", "scope": "openid"}, "c org_1 [openid]"},
			{object{"org_id": "org_1", "role": "admin", "permissions": []string{"read"}}, "workos org_1 [read write]"},
			{object{"aud": nil}, refused},
		}},
	} {
		t.Run(string(provider), func(t *testing.T) {
			c.config.Provider = provider
			c.config.Issuer = c.issuer
			c.config.RoleScopes = map[string][]string{"admin": {"write"}}
			// Applying a preset twice must do no harm.
			b := hostedBench(t, c.config.Effective(), c.issuer, entraV1)
			for _, token := range c.tokens {
				for name, value := range (object{"iss": c.issuer, "sub": "ann", "cid": nil}) {
					if _, set := token.claims[name]; !set {
						token.claims[name] = value
					}
				}
				reason := accepted
				if token.want == refused {
					reason = invalid
				}
				who := b.expect(fmt.Sprint(token.claims), b.es256("a", b.key, token.claims), reason)
				if got := fmt.Sprintf("%s %s %v", who.ClientID, who.TenantID, who.Scopes); got != token.want || reason == accepted && who.Issuer != c.issuer {
					t.Errorf("%v: got %q of %s, want %q", token.claims, got, who.Issuer, token.want)
				}
			}
		})
	}
}

func TestSupabaseTakesAReferenceOrAURL(t *testing.T) {
	const issuer = "https://abc.supabase.co/auth/v1"
	for _, project := range []string{"abc", "abc.supabase.co", "https://abc.supabase.co/", issuer} {
		c := auth.OAuthConfig{SupabaseProject: project}.Effective()
		if c.Issuer != issuer || c.JWKSURI != issuer+keysPath || c.RegistrationEndpoint != issuer+"/oauth/clients/register" ||
			!*c.ForwardMetadata || fmt.Sprint(c.Algorithms) != "[ES256]" {
			t.Errorf("%s: got %+v", project, c)
		}
	}
}

func TestIssuerTemplate(t *testing.T) {
	config := auth.OAuthConfig{
		Provider: auth.ProviderEntra, Issuer: "https://login.microsoftonline.com/{tenantid}/v2.0",
		AllowedTenants: []string{directory, "second"}, Audiences: []string{audience},
	}
	const unlisted = "https://login.microsoftonline.com/third/v2.0"
	b := hostedBench(t, config, entraV1, entraV2, unlisted)
	b.expect("v2", b.es256("a", b.key, object{"iss": entraV2, "tid": directory}), accepted)
	b.expect("v1", b.es256("a", b.key, object{"iss": entraV1, "tid": directory}), accepted)
	b.expect("another's tid", b.es256("a", b.key, object{"iss": entraV2, "tid": "second"}), invalid)
	b.expect("no tid", b.es256("a", b.key, object{"iss": entraV1}), invalid)
	b.expect("not allowed", b.es256("a", b.key, object{"iss": unlisted, "tid": "third"}), invalid)

	config.TenantClaim = "org"
	if _, err := auth.NewOAuth(config); !strings.Contains(fmt.Sprint(err), "OAUTH_TENANT_CLAIM") {
		t.Errorf("a tenant claim that any directory can fill: got %v", err)
	}
}
