package auth

import (
	"net/http"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/tenant"
)

const tenantPlaceholder = "{tenantid}"

// issuer is one trusted value of the iss claim.
type issuer struct {
	// name becomes the caller's Issuer. For an alias, it is the primary issuer's URL.
	name      string
	namespace string
	// directory, if set, is the required value of the token's tid claim.
	directory string
	discovery *idp.Discovery
	keys      *idp.Keys
}

type issuers struct {
	byURL map[string]*issuer
	// urls lists every issuer in configuration order. advertised omits the aliases.
	urls, advertised []string
}

func (c *OAuthConfig) issuers(client *http.Client, problems *settings.Problems) issuers {
	all := issuers{byURL: map[string]*issuer{}}
	var sharedKeys *idp.Keys
	if c.JWKSURI != "" {
		sharedKeys = idp.NewKeys(client, c.JWKSURI, nil)
	}
	add := func(url string, trusted issuer) {
		if all.byURL[url] != nil {
			problems.Addf("OAUTH_ISSUER_URL", "%q is also listed among the aliases, other issuers or tenants; list it once", url)
		}
		trusted.discovery = idp.NewDiscovery(client, url)
		if trusted.keys == nil {
			trusted.keys = idp.NewKeys(client, "", trusted.discovery)
		}
		all.byURL[url] = &trusted
		all.urls = append(all.urls, url)
		if url == trusted.name {
			all.advertised = append(all.advertised, url)
		}
	}
	directories := []string{""}
	if strings.Contains(c.Issuer, tenantPlaceholder) {
		directories = c.AllowedTenants
	}
	for _, directory := range directories {
		if err := tenant.Validate(directory); err != nil && len(c.AllowedTenants) > 0 && strings.Contains(c.Issuer, tenantPlaceholder) {
			problems.Addf("OAUTH_ALLOWED_TENANTS", "%q: %v", directory, err)
		}
		fill := strings.NewReplacer(tenantPlaceholder, directory).Replace
		for _, url := range append([]string{c.Issuer}, c.IssuerAliases...) {
			add(fill(url), issuer{name: fill(c.Issuer), namespace: c.Namespace, directory: directory, keys: sharedKeys})
		}
	}
	for _, url := range c.OtherIssuers {
		add(url, issuer{name: url, namespace: url})
	}
	return all
}

// bindCaller checks the token's tid claim against the issuer's tenant, and sets the
// caller's Issuer and Namespace.
func (i *issuer) bindCaller(caller Context, claims claimSet) (Context, error) {
	if received := claims.text("tid"); i.directory != "" && received != i.directory {
		return Context{}, invalidToken("the token's tid is not its issuer's tenant", mismatch("tid", []string{i.directory}, []string{received}))
	}
	caller.Issuer = i.name
	caller.Namespace = i.namespace
	return caller, nil
}
