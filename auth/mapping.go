package auth

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/tenant"
)

// ClaimMapping selects the claims that hold a token's tenant and additional scopes.
//
// Give a claim by its exact name, which may be a URL, or by a dotted path such as
// "app_metadata.tenant". Use only claims that users cannot edit.
type ClaimMapping struct {
	// TenantClaim is "tid" by default.
	TenantClaim string `envconfig:"OAUTH_TENANT_CLAIM"`
	// FixedTenant puts every caller in one tenant, whatever the token says.
	FixedTenant string `envconfig:"OAUTH_FIXED_TENANT"`
	// ScopeClaims are read for scopes in addition to scp, scope and mcp_tool_scopes.
	ScopeClaims []string `envconfig:"OAUTH_SCOPE_CLAIMS"`
	// RoleClaims hold roles or groups: "roles" and "groups" by default.
	RoleClaims []string `envconfig:"OAUTH_ROLE_CLAIMS"`
	// RoleScopes gives the scopes of each role. A role that is not listed gives none.
	RoleScopes map[string][]string `envconfig:"OAUTH_ROLE_SCOPES"`
	// ScopePrefix, such as "api://app/", is added to the scopes advertised to clients and
	// removed from the scopes in tokens.
	ScopePrefix string `envconfig:"OAUTH_SCOPE_PREFIX"`
}

// compile returns a copy with the defaults filled in.
func (m ClaimMapping) compile(problems *settings.Problems) ClaimMapping {
	if m.FixedTenant != "" {
		if err := tenant.Validate(m.FixedTenant); err != nil {
			problems.Addf("OAUTH_FIXED_TENANT", "%v", err)
		}
		if m.TenantClaim != "" {
			problems.Addf("OAUTH_FIXED_TENANT", "is set beside OAUTH_TENANT_CLAIM; keep one")
		}
	}
	m.TenantClaim = cmp.Or(m.TenantClaim, "tid")
	m.ScopeClaims = slices.Concat([]string{"scp", "scope", "mcp_tool_scopes"}, m.ScopeClaims)
	m.RoleClaims = slices.Clone(m.RoleClaims)
	if m.RoleClaims == nil {
		m.RoleClaims = []string{"roles", "groups"}
	}
	m.RoleScopes = maps.Clone(m.RoleScopes)
	return m
}

// callerIn builds the caller from claims. defaultClient, if not empty, is the client ID
// for a user's token that has none.
func (m *ClaimMapping) callerIn(claims claimSet, defaultClient string) (Context, error) {
	caller := Context{Kind: KindToken, ClientID: claims.text("cid", "client_id", "azp", "appid"), Issuer: claims.text("iss")}
	switch subject := claims["sub"].(type) {
	case string:
		caller.Subject = subject
	case nil:
	default:
		return Context{}, invalidToken("the token's sub claim is not a string", nil)
	}
	// Falling back to the client ID would give all of a client's users the same subject.
	if caller.Subject == "" && claims.text("username", "preferred_username") != "" {
		return Context{}, invalidToken("the token names a user but has no sub claim", nil)
	}
	if caller.ClientID == "" && caller.Subject != "" {
		caller.ClientID = defaultClient
	}
	if caller.ClientID == "" {
		return Context{}, invalidToken("the token names no client: it needs a cid, client_id, azp or appid claim", nil)
	}
	caller.Subject = cmp.Or(caller.Subject, caller.ClientID)
	caller.TenantID = m.FixedTenant
	if caller.TenantID == "" {
		caller.TenantID, caller.tenantProblem = tenantIn(claims.find(m.TenantClaim), m.TenantClaim)
	}
	caller.Scopes = m.scopesIn(claims, caller.TenantID)
	return caller, nil
}

func (m *ClaimMapping) scopesIn(claims claimSet, tenantID string) []string {
	var scopes orderedSet
	for _, name := range m.ScopeClaims {
		claim := claims.find(name)
		listed := claimStrings(claim)
		// A string claim is a space-separated list. The items of an array are never split.
		if list, ok := claim.(string); ok {
			listed = strings.Split(list, " ")
		}
		for _, scope := range listed {
			scopes.add(strings.TrimPrefix(scope, m.ScopePrefix))
		}
	}
	if len(m.RoleScopes) == 0 {
		return scopes.items
	}
	for _, name := range m.RoleClaims {
		for _, role := range rolesIn(claims.find(name), tenantID) {
			scopes.add(m.RoleScopes[role]...)
		}
	}
	return scopes.items
}

// rolesIn reads roles from a string, an array, or an object keyed by role. Zitadel's
// object maps each role to the organizations that granted it, and the role counts only if
// tenantID is one of them.
func rolesIn(claim any, tenantID string) (roles []string) {
	switch value := claim.(type) {
	case string:
		return []string{value}
	case []any:
		for _, item := range value {
			roles = append(roles, rolesIn(item, tenantID)...)
		}
	case map[string]any:
		for _, role := range slices.Sorted(maps.Keys(value)) {
			organizations, _ := value[role].(map[string]any)
			held, _ := value[role].(bool)
			heldInTenant := tenantID != "" && organizations[tenantID] != nil
			if held || heldInTenant {
				roles = append(roles, role)
			}
		}
	}
	return roles
}

func tenantIn(claim any, name string) (string, error) {
	switch id := claim.(type) {
	case nil:
		return "", fmt.Errorf("the token has no %s claim", name)
	case string:
		if err := tenant.Validate(id); err != nil {
			return "", fmt.Errorf("the token's %s claim is invalid: %w", name, err)
		}
		return id, nil
	}
	return "", fmt.Errorf("the token's %s claim is not a string", name)
}

type orderedSet struct {
	items []string
	seen  map[string]bool
}

func (s *orderedSet) add(items ...string) {
	for _, item := range items {
		if item == "" || s.seen[item] {
			continue
		}
		if s.seen == nil {
			s.seen = map[string]bool{}
		}
		s.seen[item] = true
		s.items = append(s.items, item)
	}
}
