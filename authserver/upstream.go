package authserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/state"
)

// upstream is the proxy's OAuth client at the identity provider.
type upstream struct {
	config   UpstreamConfig
	preset   upstreamPreset
	provider auth.OAuthConfig
	redirect string
	logger   *slog.Logger

	// patient has a longer timeout, for requests that use up a code or a refresh token.
	client, patient idp.Client
	discovery       *idp.Discovery
	keys            *idp.Keys
	// accessTokens is nil when no audience is configured.
	accessTokens *auth.OAuth
	ring         secrets.KeyRing
}

func newUpstream(config *Config, redirect string, problems *settings.Problems) *upstream {
	provider := config.Provider.Effective()
	u := &upstream{provider: provider, preset: upstreamPresets[provider.Provider], redirect: redirect, logger: config.Logger}
	u.config = config.Upstream.withDefaults(u.preset.defaults)
	u.config.AdmitTenant = cmp.Or(u.config.AdmitTenant, provider.FixedTenant)
	u.config.check(problems)

	var err error
	verifiable := !u.preset.proxyOnly && len(provider.Audiences)+len(provider.AllowedClientIDs) > 0
	if verifiable {
		u.accessTokens, err = auth.NewOAuth(config.Provider)
		problems.Add(err)
	} else {
		problems.CheckURL("OAUTH_ISSUER_URL", provider.Issuer)
		if provider.Issuer == "" {
			problems.Addf("OAUTH_ISSUER_URL", "is required; set it to your provider's issuer, or OAUTH_PROVIDER to google or github")
		}
		if !u.config.admitsAnyone() {
			problems.Addf("OAUTH_ADMIT_EMAILS", "nobody could sign in; set it, OAUTH_ADMIT_DOMAINS or OAUTH_ADMIT_EVERYONE=true, "+
				"or OAUTH_AUDIENCE if the provider issues JWTs for this server")
		}
	}
	if strings.Contains(provider.Issuer, "{") || len(provider.OtherIssuers) > 0 {
		problems.Addf("OAUTH_ISSUER_URL", "the proxy has one provider; use no {tenantid} and no OAUTH_OTHER_ISSUERS")
	}
	if config.TokensLastUntilRevoked {
		problems.Addf("authserver: TokensLastUntilRevoked", "would keep users in whom the provider has dropped; unset it for a proxy")
	}
	u.ring, err = secrets.NewKeyRing(config.EncryptionKeys)
	if err != nil {
		problems.Addf("MCP_ENCRYPTION_KEYS", "%w", err)
	}
	if memory, ok := config.Store.(state.VolatileStore); len(config.EncryptionKeys) == 0 && (!ok || !memory.Volatile()) {
		problems.Addf("MCP_ENCRYPTION_KEYS",
			"is required, since the proxy keeps the provider's tokens in a durable store; make a key with `openssl rand -base64 32`")
	}

	client := httpclient.New(provider.HTTPClient)
	u.client = idp.Client{HTTP: client, ID: u.config.ClientID, Secret: u.config.ClientSecret, SecretInBody: u.config.AuthMethod == methodPost}
	u.patient = u.client
	u.patient.HTTP = httpclient.NewPatient(provider.HTTPClient)
	if !u.usesPKCE() {
		config.Logger.Warn("OAUTH_UPSTREAM_PKCE is false, so only an ID token's nonce ties the provider's code to its sign-in")
	}
	u.discovery = idp.NewDiscovery(client, provider.Issuer)
	u.keys = idp.NewKeys(client, provider.JWKSURI, u.discovery)
	return u
}

// name identifies the provider and the client, so that no grant survives a change of either. It is
// empty if u is nil.
func (u *upstream) name() string {
	if u == nil {
		return ""
	}
	return u.provider.Issuer + " " + u.config.ClientID
}

// endpoints are the provider's URLs. userinfo and revocation may be empty.
type endpoints struct {
	authorization, token, userinfo, revocation string
	sendsIssuer                                bool
}

func (u *upstream) endpoints(ctx context.Context) (endpoints, error) {
	c := &u.config
	metadata := new(idp.Metadata)
	if !u.preset.gitHubAPI {
		if found, err := u.discovery.Get(ctx); err == nil {
			metadata = found
		} else if c.AuthorizationURL == "" || c.TokenURL == "" {
			return endpoints{}, fmt.Errorf("discover the provider: %w", err)
		}
	}
	sendsIssuer := metadata.Flag("authorization_response_iss_parameter_supported")
	// An operator who sets both URLs may have a gateway in front of the provider, which tokens must not bypass.
	if c.AuthorizationURL != "" && c.TokenURL != "" {
		metadata = new(idp.Metadata)
	}
	e := endpoints{
		authorization: cmp.Or(c.AuthorizationURL, metadata.Text("authorization_endpoint")),
		token:         cmp.Or(c.TokenURL, metadata.Text("token_endpoint")),
		userinfo:      cmp.Or(c.UserinfoURL, metadata.Text("userinfo_endpoint")),
		revocation:    cmp.Or(c.RevocationURL, metadata.Text("revocation_endpoint")),
		sendsIssuer:   sendsIssuer,
	}
	if _, err := httpclient.ParseSecureURL(e.authorization); err != nil {
		return e, fmt.Errorf("the provider's authorization_endpoint %w", err)
	}
	return e, nil
}

// authorizationURL is built from our settings only: nothing that the client sent goes upstream.
func (u *upstream) authorizationURL(at endpoints, state, nonce, verifier string) string {
	query := url.Values{
		"response_type": {"code"}, "client_id": {u.config.ClientID}, "redirect_uri": {u.redirect},
		"scope": {strings.Join(u.config.Scopes, " ")}, "state": {state}, "nonce": {nonce},
	}
	if u.usesPKCE() {
		query.Set("code_challenge", secrets.Hash(verifier))
		query.Set("code_challenge_method", "S256")
	}
	for name, values := range u.config.Parameters {
		query.Set(name, strings.Join(values, " "))
	}
	return withQuery(at.authorization, query)
}

// checkIssuer applies RFC 9207 section 2.4.
func (u *upstream) checkIssuer(at endpoints, answer url.Values) error {
	if issuer := answer["iss"]; issuer == nil && !at.sendsIssuer || len(issuer) == 1 && u.isIssuer(issuer[0]) {
		return nil
	}
	return refuse("invalid_request", "The answer does not come from this server's provider. Start again from the application.").
		because(fmt.Errorf("iss: expected %q, received %.200q", u.provider.Issuer, answer.Get("iss")))
}

func (u *upstream) isIssuer(issuer string) bool {
	return issuer != "" && (issuer == u.provider.Issuer || issuer == u.preset.otherIssuer || slices.Contains(u.provider.IssuerAliases, issuer))
}

func (u *upstream) resource() string { return strings.Join(u.config.Parameters["resource"], " ") }

func (u *upstream) redeem(ctx context.Context, at endpoints, code, verifier string) (*idp.Tokens, error) {
	form := url.Values{"grant_type": {grantCode}, "code": {code}, "redirect_uri": {u.redirect}}
	if u.usesPKCE() {
		form.Set("code_verifier", verifier)
	}
	if resource := u.resource(); resource != "" {
		form.Set("resource", resource)
	}
	return u.patient.Token(ctx, at.token, form)
}

func (u *upstream) refresh(ctx context.Context, at endpoints, refreshToken string) (*idp.Tokens, error) {
	scope := ""
	if u.preset.scopeAtRefresh {
		scope = strings.Join(u.config.Scopes, " ")
	}
	return u.patient.Refresh(ctx, at.token, refreshToken, u.resource(), scope)
}

func (u *upstream) usesPKCE() bool { return u.config.PKCE == nil || *u.config.PKCE }

// revoke revokes the tokens at the provider, if it supports revocation.
func (u *upstream) revoke(ctx context.Context, held *upstreamSecrets) error {
	at, err := u.endpoints(ctx)
	switch {
	case err != nil:
		return err
	case at.revocation == "" && u.preset.gitHubAPI:
		return u.revokeAtGitHub(ctx, at, held.Access)
	case at.revocation == "":
		return nil
	}
	// Some providers do not revoke the access token along with the refresh token.
	for _, token := range []struct{ value, hint string }{{held.Refresh, "refresh_token"}, {held.Access, "access_token"}} {
		if token.value != "" {
			_, failure := u.client.Post(ctx, at.revocation, url.Values{"token": {token.value}, "token_type_hint": {token.hint}})
			if code := idp.CodeOf(failure); code != "unsupported_token_type" && code != "invalid_token" {
				err = errors.Join(err, failure)
			}
		}
	}
	return err
}
