package authserver

import (
	"net/http"

	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/record"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

// revoke implements RFC 7009. Revoking either kind of token revokes the whole grant. A token that is
// unknown or belongs to another client also gets 200.
func (s *Server) revoke(w http.ResponseWriter, r *http.Request) error {
	form, err := postedForm(r, "")
	if err != nil {
		return err
	}
	token := form.Get("token")
	if token == "" {
		return refuse("invalid_request", "token is required.")
	}
	// A public client's ID proves nothing, so it may be left out.
	var from *authenticatedClient
	if _, _, basic := r.BasicAuth(); basic || form.Has("client_id") || form.Has("client_assertion") {
		from, err = s.authenticateClient(r, form)
		if err != nil {
			return err
		}
	}
	key, ok := parseCredential(token, secrets.AccessToken, 1)
	if !ok {
		key, ok = parseCredential(token, secrets.RefreshToken, 2)
	}
	if ok {
		row, err := s.findGrant(r.Context(), key)
		if err == nil && row.Value.holds(token) && (from == nil || from.ID == row.Value.ClientID) {
			err = s.confirmClient(r.Context(), from, &row.Value)
			if err == nil {
				err = s.endGrant(r.Context(), row, endedByClient)
			}
		}
		if err != nil && !record.Gone(err) {
			return err
		}
	}
	httpserver.WriteJSON(w, http.StatusOK, struct{}{})
	return nil
}
