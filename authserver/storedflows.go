package authserver

import (
	"net/http"
	"slices"

	"github.com/mcpguard-go/mcpguard/internal/record"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

// The first release kept consent forms and pending logins in the store. This file reads those that are
// still in progress during an upgrade.

type storedFlow struct {
	pendingLogin
	// Browser is the hash of the browser's cookie. User is the tag of the user who was shown the form.
	Browser string `json:"browser"`
	User    string `json:"user"`
}

func (s *Server) readStored(r *http.Request, table record.Table[storedFlow], secret string, user User) (*record.Row[storedFlow], error) {
	row, err := table.Get(r.Context(), secrets.Hash(secret))
	if err != nil {
		return nil, replaceIfGone(err, flowEnded())
	}
	stored := &row.Value
	if !s.pages.isBrowser(r, stored.Browser) || stored.User != userTag(user) {
		return nil, otherBrowser()
	}
	stored.ID = row.Key[:grantIDLength]
	if stored.Asked {
		stored.Requested = slices.Concat(stored.Included, stored.Optional)
	}
	return row, nil
}

func (s *Server) storedFlow(r *http.Request, secret string, user User) (*flow, error) {
	row, err := s.readStored(r, record.Table[storedFlow]{Store: s.config.Store, Space: "oauth/flows"}, secret, user)
	if err != nil {
		return nil, err
	}
	return &row.Value.flow, nil
}

func (s *Server) storedPendingLogin(r *http.Request, state string) (_ *pendingLogin, end func() error, _ error) {
	table := record.Table[storedFlow]{Store: s.config.Store, Space: "oauth/upstream"}
	row, err := s.readStored(r, table, state, User{})
	if err != nil {
		return nil, nil, err
	}
	verifier, err := s.upstream.ring.Open(row.Value.Verifier, s.upstream.name()+row.Key)
	if err != nil {
		return nil, nil, flowEnded().because(err)
	}
	row.Value.Verifier = string(verifier)
	return &row.Value.pendingLogin, func() error { return replaceIfGone(table.Take(r.Context(), row), flowEnded()) }, nil
}
