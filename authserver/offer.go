package authserver

import (
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// Many clients always request these scopes. They grant nothing here, and are ignored rather than refused.
var toleratedScopes = []string{"openid", "offline_access", "profile", "email"}

// offer holds the scopes that a consent form shows to a user.
type offer struct {
	// Included scopes are granted when the user allows the request, and Optional scopes only if they are ticked.
	Included []string `json:"included,omitempty"`
	Optional []string `json:"optional,omitempty"`
	// Asked is set when the client named scopes.
	Asked bool `json:"asked,omitempty"`
}

func (s *Server) scopes() []Scope {
	known := s.config.Scopes
	if len(known) == 0 && s.config.DeclaredScopes != nil {
		for _, name := range s.config.DeclaredScopes() {
			known = append(slices.Clip(known), Scope{Name: name})
		}
	}
	return known
}

func (s *Server) scopeNames() (names []string) {
	for _, scope := range s.scopes() {
		names = append(names, scope.Name)
	}
	return names
}

func (s *Server) describe(names, ticked []string) (described []PageScope) {
	known := s.scopes()
	for _, name := range names {
		scope := PageScope{Name: name, Ticked: slices.Contains(ticked, name)}
		if i := slices.IndexFunc(known, func(k Scope) bool { return k.Name == name }); i >= 0 {
			scope.Description = known[i].Description
		}
		described = append(described, scope)
	}
	return described
}

// requestedScopes parses a scope parameter. An empty result means that the default scopes apply.
func (s *Server) requestedScopes(parameter string) (requested []string, err error) {
	known := s.scopeNames()
	for scope := range strings.FieldsSeq(parameter) {
		if !rule.ValidScope(scope) || len(parameter) > maxParameterBytes {
			return nil, refuse("invalid_scope", "The scope parameter is malformed or too long.")
		}
		if !slices.Contains(requested, scope) && (slices.Contains(known, scope) || !slices.Contains(toleratedScopes, scope)) {
			requested = append(requested, scope)
		}
	}
	return requested, nil
}

// offerTo returns the scopes that user can grant to a client that asked for requested.
func (s *Server) offerTo(user User, requested []string) (o offer, err error) {
	// A proxy does not know the user yet, so their rights are applied after the login.
	mayGrant := func(scope string) bool { return s.upstream != nil || s.hierarchy.Holds(user.Scopes, scope) }
	known := s.scopes()
	names := s.scopeNames()
	o.Asked = requested != nil
	for _, scope := range known {
		switch {
		case !mayGrant(scope.Name):
		case scope.Elevated:
			o.Optional = append(o.Optional, scope.Name)
		case requested == nil || s.hierarchy.Holds(requested, scope.Name):
			o.Included = append(o.Included, scope.Name)
		}
	}
	// A scope that is not configured, such as one for a single team, is offered if the user holds it. It
	// needs a tick if it implies an elevated scope or is implied by one.
	for _, name := range requested {
		if slices.Contains(names, name) || !mayGrant(name) {
			continue
		}
		relatedToElevated := slices.ContainsFunc(known, func(k Scope) bool {
			return k.Elevated && (s.hierarchy.Holds([]string{name}, k.Name) || s.hierarchy.Holds([]string{k.Name}, name))
		})
		if relatedToElevated {
			o.Optional = append(o.Optional, name)
		} else {
			o.Included = append(o.Included, name)
		}
	}
	isRequested := func(name string) bool { return s.hierarchy.Holds(requested, name) }
	if requested == nil || o.Included != nil || slices.ContainsFunc(o.Optional, isRequested) {
		return o, nil
	}
	return o, s.noneGranted(requested)
}

func (s *Server) noneGranted(requested []string) error {
	names := s.scopeNames()
	if slices.ContainsFunc(requested, func(name string) bool { return slices.Contains(names, name) }) {
		return refuse("access_denied", "The user may grant none of the requested scopes.")
	}
	return refuse("invalid_scope", "None of the requested scopes is known.")
}

// accepted returns the included scopes and the optional scopes that were ticked.
func (o offer) accepted(ticked []string) []string {
	chosen := slices.DeleteFunc(slices.Clone(o.Optional), func(name string) bool { return !slices.Contains(ticked, name) })
	return append(slices.Clone(o.Included), chosen...)
}

// coveredScopes returns the scopes in wanted that rights cover. A scope that is not covered is
// replaced by the covered scopes that it implies.
func (s *Server) coveredScopes(wanted, rights []string) (covered []string) {
	for _, scope := range wanted {
		candidates := []string{scope}
		if !s.hierarchy.Holds(rights, scope) {
			candidates = s.hierarchy.Expand(candidates)
		}
		for _, candidate := range candidates {
			if s.hierarchy.Holds(rights, candidate) && !slices.Contains(covered, candidate) {
				covered = append(covered, candidate)
			}
		}
	}
	return covered
}
