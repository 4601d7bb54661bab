package authserver

import (
	"context"
	"crypto/subtle"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/identity"
)

// Connection is a client that a user has authorized, once or several times.
type Connection struct {
	ClientID, ClientName string
	// RedirectHost is the host of the client's redirect URI.
	RedirectHost string
	Scopes       []string
	ConnectedAt  time.Time
	// RefreshedAt is when the client last got tokens.
	RefreshedAt time.Time
}

func (s *Server) grantsOf(ctx context.Context, user User) ([]*grantRow, error) {
	// Servers that share a store also share the user's space, so all rows are read and then filtered.
	rows, err := s.grants.of(userTag(user)).All(ctx)
	return slices.DeleteFunc(rows, func(row *grantRow) bool { return !s.owns(&row.Value) }), err
}

// Connections returns the clients that a user has authorized, oldest first. The user is identified by
// Subject and TenantID.
func (s *Server) Connections(ctx context.Context, user User) ([]Connection, error) {
	return s.connections(ctx, user, func(*grant) bool { return true })
}

func (s *Server) connections(ctx context.Context, user User, chosen func(*grant) bool) ([]Connection, error) {
	rows, err := s.grantsOf(ctx, user)
	slices.SortFunc(rows, func(a, b *grantRow) int { return a.Value.CreatedAt.Compare(b.Value.CreatedAt) })
	var connections []Connection
	for _, row := range rows {
		g := &row.Value
		if g.UsedAt.IsZero() || !chosen(g) || !s.isValidGrant(ctx, g) {
			continue
		}
		i := slices.IndexFunc(connections, func(c Connection) bool { return c.ClientID == g.ClientID })
		if i < 0 {
			i = len(connections)
			connections = append(connections, Connection{ClientID: g.ClientID, ClientName: g.ClientName, ConnectedAt: g.CreatedAt})
		}
		c := &connections[i]
		c.Scopes = slices.Compact(slices.Sorted(slices.Values(append(c.Scopes, g.Scopes...))))
		if g.Code != nil {
			c.RedirectHost, _ = destination(g.Code.RedirectURI)
		}
		if g.UsedAt.After(c.RefreshedAt) {
			c.RefreshedAt = g.UsedAt
		}
	}
	return connections, err
}

// Revoke revokes every grant that a user has given to a client, with effect from the next request. The
// user is identified by Subject and TenantID.
func (s *Server) Revoke(ctx context.Context, user User, clientID string) error {
	return s.revokeWhere(ctx, user, func(g *grant) bool { return g.ClientID == clientID })
}

// RevokeAll is Revoke for every client. Call it when a user leaves; Config.Lookup would notice only at the next refresh.
func (s *Server) RevokeAll(ctx context.Context, user User) error {
	return s.revokeWhere(ctx, user, func(*grant) bool { return true })
}

func (s *Server) revokeWhere(ctx context.Context, user User, chosen func(*grant) bool) error {
	rows, err := s.grantsOf(ctx, user)
	for _, row := range rows {
		if chosen(&row.Value) {
			err = errors.Join(err, s.endGrant(ctx, row, endedByUser))
		}
	}
	return err
}

// csrfToken returns a token that is bound to this browser and user.
func csrfToken(browser string, user User) string { return identity.Tag("csrf", browser, userTag(user)) }

func (s *Server) showConnections(w http.ResponseWriter, r *http.Request) error {
	user, err := s.user(r)
	if err != nil {
		return err
	}
	if user.Subject == "" {
		s.sendToLogin(w, r, connectionsPath)
		return nil
	}
	connections, err := s.connections(r.Context(), user, func(g *grant) bool { return !g.isMachine() })
	if err != nil {
		return err
	}
	page := &ConnectionsPage{Action: s.prefix + connectionsPath, CSRF: csrfToken(s.pages.browser(w, r), user), Account: accountOf(user)}
	for _, c := range connections {
		c.ClientName = nameOrDefault(c.ClientName)
		page.Connections = append(page.Connections, PageConnection{c, s.describe(c.Scopes, nil)})
	}
	return s.pages.render(w, http.StatusOK, "connections", page, &page.Page)
}

func (s *Server) disconnect(w http.ResponseWriter, r *http.Request) error {
	form, err := postedForm(r, "")
	if err != nil {
		return err
	}
	user, err := s.user(r)
	if err != nil {
		return err
	}
	browser := s.pages.browserOf(r)
	csrfMatches := subtle.ConstantTimeCompare([]byte(form.Get("csrf")), []byte(csrfToken(browser, user))) == 1
	if user.Subject == "" || browser == "" || !csrfMatches {
		return refuse("access_denied", "This page is out of date. Go back, reload it and try again.").withStatus(http.StatusForbidden)
	}
	chosen := func(g *grant) bool { return g.ClientID == form.Get("client_id") && !g.isMachine() }
	if err := s.revokeWhere(r.Context(), user, chosen); err != nil {
		return err
	}
	seeOther(w, r, s.prefix+connectionsPath)
	return nil
}
