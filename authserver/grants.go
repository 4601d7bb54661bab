package authserver

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/record"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/state"
)

const (
	codeLifetime = 5 * time.Minute
	// Beyond these limits, the oldest grant or token is dropped.
	maxGrantsPerUser  = 100
	maxTokensPerGrant = 32

	grantIDLength = 16
)

// grant holds the result of one consent: the hashes of its code and of every token. It is a single
// record, so that rotation takes one write and revocation one delete.
type grant struct {
	Issuer   string `json:"issuer"`
	Audience string `json:"audience"`
	// Provider identifies the upstream provider and the proxy's client there. It is empty without a proxy.
	Provider string `json:"provider,omitempty"`

	ClientID   string `json:"clientId"`
	ClientName string `json:"clientName,omitempty"`
	// Confidential is set once the client has authenticated with a secret or a key.
	Confidential bool `json:"confidential,omitempty"`

	Subject string `json:"subject"`
	Tenant  string `json:"tenant,omitempty"`
	// Alias is the subject that handlers see if the user's subject collides with a machine client's.
	Alias string `json:"alias,omitempty"`
	// Consented is what the user agreed to. Scopes is the part of it that their rights covered at the last check.
	Consented []string `json:"consented,omitempty"`
	Scopes    []string `json:"scopes,omitempty"`

	CreatedAt time.Time `json:"createdAt"`
	// UsedAt is when tokens were last issued.
	UsedAt time.Time `json:"usedAt,omitzero"`

	Code   *grantCodeState `json:"code,omitempty"`
	Access []accessToken   `json:"access,omitempty"`
	// Family is the hash of the prefix that all of the grant's refresh tokens share. It distinguishes a
	// used token from a guessed one, with no need to store the used tokens.
	Family  string         `json:"family,omitempty"`
	Refresh []refreshToken `json:"refresh,omitempty"`

	// These fields are set only by a proxy. Claims holds the provider's latest claims about the user.
	Upstream *upstreamGrant `json:"upstream,omitempty"`
	Claims   string         `json:"claims,omitempty"`
}

type grantCodeState struct {
	Hash string `json:"hash"`
	// Others are the hashes of the codes issued for earlier submissions of the same form.
	Others      []string `json:"others,omitempty"`
	Challenge   string   `json:"challenge"`
	RedirectURI string   `json:"redirectUri"`
}

type accessToken struct {
	Hash    string    `json:"hash"`
	Scopes  []string  `json:"scopes,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
}

// grantKey is where a grant is stored. Every code and token carries it before its secret.
type grantKey struct{ user, id string }

func (k grantKey) credential(prefix string) string {
	return prefix + k.user + k.id + secrets.Random()
}

// parseCredential returns the grant key of a credential that begins with prefix and ends in count secrets.
func parseCredential(text, prefix string, count int) (grantKey, bool) {
	body, ok := strings.CutPrefix(text, prefix)
	if !ok || !secrets.WellFormed(body, identity.TagLength+grantIDLength+count*secrets.Length) {
		return grantKey{}, false
	}
	return grantKey{body[:identity.TagLength], body[identity.TagLength:][:grantIDLength]}, true
}

// familyOf returns the prefix that a refresh token shares with the others of its grant. The rest is
// its own secret.
func familyOf(refreshToken string) string { return refreshToken[:len(refreshToken)-secrets.Length] }

func userTag(user User) string { return identity.Tag(user.TenantID, user.Subject) }

type grantRow = record.Row[grant]

// grants keeps each user's grants in a separate space, so that one user cannot crowd out another.
type grants struct{ store state.Store }

func (g grants) of(user string) record.Table[grant] {
	return record.Table[grant]{Store: g.store, Space: "oauth/grants/" + user}
}

func (g *grant) key(id string) grantKey {
	return grantKey{userTag(User{Subject: g.Subject, TenantID: g.Tenant}), id}
}

func newGrantID() string { return rand.Text()[:grantIDLength] }

// newGrant marks g as issued by this server, and returns its key.
func (s *Server) newGrant(g *grant, id string, now time.Time) grantKey {
	g.Issuer = s.config.Issuer
	g.Audience = s.resource.audience()
	g.Provider = s.upstream.name()
	g.CreatedAt = now.UTC()
	return g.key(id)
}

// tag distinguishes this server from others that share its store, its keys or its host.
func (s *Server) tag() string {
	return identity.Tag(s.config.Issuer, s.resource.audience(), s.upstream.name())
}

// isMachine reports whether g is a client_credentials grant, to which no user has consented.
func (g *grant) isMachine() bool { return g.Code == nil }

// end returns when a grant reaches GrantMaxAge, or zero.
func (s *Server) end(g *grant) time.Time {
	if s.config.GrantMaxAge == 0 {
		return time.Time{}
	}
	return g.CreatedAt.Add(s.config.GrantMaxAge)
}

// earliest returns the earlier of two deadlines. The zero time means no deadline.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (s *Server) owns(g *grant) bool {
	return g.Issuer == s.config.Issuer && g.Audience == s.resource.audience() && g.Provider == s.upstream.name()
}

// isValidGrant reports whether g belongs to this server and may still be used. The record's expiry is
// not enough, because GrantMaxAge may have been lowered. Grants without a subject, which the first
// release could issue, are invalid.
func (s *Server) isValidGrant(ctx context.Context, g *grant) bool {
	return s.owns(g) && g.Subject != "" && !reached(s.end(g), clock.Now(ctx))
}

// findGrant returns state.ErrNotFound also for another server's grant in the same store, and for one that is too old.
func (s *Server) findGrant(ctx context.Context, key grantKey) (*grantRow, error) {
	row, err := s.grants.of(key.user).Get(ctx, key.id)
	if err == nil && !s.isValidGrant(ctx, &row.Value) {
		return nil, state.ErrNotFound
	}
	return row, err
}

// createGrant stores g, and ends its user's least recently used grants beyond the limit.
func (s *Server) createGrant(ctx context.Context, key grantKey, g *grant, expires time.Time) error {
	if err := s.grants.of(key.user).Create(ctx, key.id, *g, expires); err != nil {
		return err
	}
	others, err := s.grantsOf(ctx, User{Subject: g.Subject, TenantID: g.Tenant})
	others = slices.DeleteFunc(others, func(row *grantRow) bool {
		return row.Key == key.id || row.Value.isMachine() != g.isMachine()
	})
	slices.SortFunc(others, func(a, b *grantRow) int {
		return cmp.Or(b.Value.UsedAt.Compare(a.Value.UsedAt), b.Value.CreatedAt.Compare(a.Value.CreatedAt))
	})
	for _, surplus := range others[min(len(others), maxGrantsPerUser-1):] {
		err = errors.Join(err, s.endGrant(ctx, surplus, endedByLimit))
	}
	return err
}

func (s *Server) endGrant(ctx context.Context, row *grantRow, end endCause) error {
	g := &row.Value
	if err := s.grants.of(g.key(row.Key).user).Delete(ctx, row.Key); err != nil {
		return err
	}
	s.config.Logger.InfoContext(ctx, "OAuth grant ended", "why", end.why, "client", g.ClientID, "subject", g.Subject, "tenant", g.Tenant)
	s.audit(ctx, EventRevocation, g.auditInfo(), end.reason)
	if g.Upstream != nil && !s.sharesUpstream(ctx, row) {
		if held, err := s.upstream.secretsOf(row); err == nil {
			s.revokeUpstream(ctx, held)
		}
	}
	return nil
}

// sharesUpstream reports whether revoking row's tokens at the provider would end the user's other grants too.
func (s *Server) sharesUpstream(ctx context.Context, row *grantRow) bool {
	if !s.upstream.preset.revokesAll {
		return false
	}
	others, err := s.grantsOf(ctx, User{Subject: row.Value.Subject, TenantID: row.Value.Tenant})
	return err != nil || len(others) > 0
}

// applyRights limits the grant and its tokens to the user's current rights. It reports false if the
// user no longer exists, has changed tenant, or has lost every granted scope.
func (s *Server) applyRights(g *grant, user User) bool {
	hadNone := len(g.Scopes) == 0
	g.Scopes = s.coveredScopes(g.Consented, user.Scopes)
	for i := range g.Access {
		g.Access[i].Scopes = s.coveredScopes(g.Access[i].Scopes, g.Scopes)
	}
	return user.Subject == g.Subject && user.TenantID == g.Tenant && (g.Scopes != nil || hadNone)
}

// holds reports whether token is one of the grant's stored access tokens, or any refresh token that it
// ever issued.
func (g *grant) holds(token string) bool {
	if strings.HasPrefix(token, secrets.RefreshToken) {
		return secrets.Matches(familyOf(token), g.Family)
	}
	return g.accessFor(token) != nil
}

func (g *grant) accessFor(token string) *accessToken {
	// Comparing hashes of random secrets leaks nothing by its timing.
	hash := secrets.Hash(token)
	if i := slices.IndexFunc(g.Access, func(t accessToken) bool { return t.Hash == hash }); i >= 0 {
		return &g.Access[i]
	}
	return nil
}

func (t accessToken) expired(now time.Time) bool {
	return reached(t.Expires, now)
}
