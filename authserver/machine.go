package authserver

import (
	"context"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/clock"
)

// A machine client's subject is machinePrefix followed by its ID.
const machinePrefix = "client:"

func (s *Server) redeemClientCredentials(ctx context.Context, asked *tokenRequest) (*tokens, error) {
	c := asked.from
	now := clock.Now(ctx)
	if c.tenant == "" {
		return nil, refuse("unauthorized_client", "client_credentials is only for clients that the operator has registered for it.")
	}
	if err := s.checkResources(ctx, asked.form["resource"], c.tenant); err != nil {
		return nil, err
	}
	scopes, err := s.narrowScopes(asked.form.Get("scope"), c.scopes)
	if err != nil {
		return nil, err
	}
	g := &grant{ClientID: c.ID, ClientName: c.Name, Confidential: true, Subject: machinePrefix + c.ID, Tenant: c.tenant, Scopes: scopes}
	key := s.newGrant(g, newGrantID(), now)
	// The client can always get another, so this token expires even with TokensLastUntilRevoked.
	expires := earliest(now.Add(s.config.AccessTokenTTL), s.end(g))
	issued := g.addAccess(key, scopes, now, expires)
	// A response without a scope would mean that all requested scopes were granted (RFC 6749 section 5.1).
	if asked.form.Get("scope") != "" {
		issued.Scope = new(strings.Join(scopes, " "))
	}
	if err := s.createGrant(ctx, key, g, expires); err != nil {
		return nil, err
	}
	s.signedIn(ctx, g)
	return issued, nil
}

// aliasOf returns the subject that handlers see for a user whose subject equals that of a machine
// client in the same tenant, and "" for other users. A user whose subject equals such an alias gets
// one too, so that subjects stay distinct.
func (s *Server) aliasOf(g *grant) string {
	const userPrefix = "user:"
	name := g.Subject
	for strings.HasPrefix(name, userPrefix) {
		name = name[len(userPrefix):]
	}
	id, ok := strings.CutPrefix(name, machinePrefix)
	if c := s.operatorClients[id]; ok && !g.isMachine() && c != nil && c.tenant != "" && c.tenant == g.Tenant {
		return userPrefix + g.Subject
	}
	return ""
}
