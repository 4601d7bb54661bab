package authserver

import (
	"context"
	"net/http"
	"strings"
	"time"
	"unicode"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/record"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

// The ways in which a client authenticates.
const (
	methodNone  = "none"
	methodBasic = "client_secret_basic"
	methodPost  = "client_secret_post"
	methodJWT   = "private_key_jwt"
)

const (
	// The first release stored registrations under IDs of this length. They expire after long disuse.
	storedIDLength       = 26
	storedClientLifetime = 2 * 365 * 24 * time.Hour

	maxNameRunes    = 100
	maxRedirectURIs = 32
)

// client is an OAuth client: dynamically registered, described by a metadata document, or configured
// by the operator.
type client struct {
	ID           string   `json:"id"`
	Name         string   `json:"name,omitempty"`
	RedirectURIs []string `json:"redirectUris"`
	AuthMethod   string   `json:"authMethod"`
	SecretHash   string   `json:"secretHash,omitempty"`
	Refreshes    bool     `json:"refreshes,omitempty"`

	// redirectTags holds the hashes of the redirect URIs, for a client whose ID encodes several.
	redirectTags string
	// secretOptional is set for a client that was given a secret without asking, or whose document also allows "none".
	secretOptional bool

	keys jose.KeySet
	// keysErr says why the keys could not be loaded, for a client that may also authenticate with "none".
	keysErr            error
	fetchedAt, staleAt time.Time
	// bytes is the document's approximate size in memory.
	bytes int

	byOperator bool
	tenant     string
	scopes     []string
}

func (c *client) hasDocument() bool { return !c.byOperator && strings.HasPrefix(c.ID, "https://") }

func (s *Server) clients() record.Table[client] {
	return record.Table[client]{Store: s.config.Store, Space: "oauth/clients"}
}

func (s *Server) findClient(r *http.Request, id string) (*client, error) {
	found, err := s.lookUpClient(r, id)
	// An unknown ID is not audited, because it may be a secret sent in the wrong field.
	if err == nil {
		auditInfoOf(r.Context()).clientID = id
	}
	return found, err
}

func (s *Server) lookUpClient(r *http.Request, id string) (*client, error) {
	if found := s.operatorClients[id]; found != nil {
		return found, nil
	}
	if strings.HasPrefix(id, "https://") {
		if s.config.DisableClientDocuments {
			return nil, refuse("invalid_client", "This server does not accept a URL as a client_id.")
		}
		return s.documents.find(r, id)
	}
	if found := s.decodeClientID(id); found != nil {
		return found, nil
	}
	if secrets.WellFormed(id, storedIDLength) {
		row, err := s.clients().Get(r.Context(), id)
		if err == nil {
			return &row.Value, nil
		}
		if !record.Gone(err) {
			return nil, err
		}
	}
	return nil, refuse("invalid_client", "This server does not know the application. Remove the server from the application and add it again, so that it registers anew.")
}

// extendStoredClient extends a stored registration that is in use.
func (s *Server) extendStoredClient(ctx context.Context, id string) error {
	if !secrets.WellFormed(id, storedIDLength) {
		return nil
	}
	row, err := s.clients().Get(ctx, id)
	if now := clock.Now(ctx); err == nil && row.Expires.Sub(now) < storedClientLifetime/2 {
		row.Expires = now.Add(storedClientLifetime)
		err = s.clients().Save(ctx, row)
	}
	if record.Gone(err) {
		return nil
	}
	return err
}

// displayName drops the characters that could make a name read as something else, such as direction marks.
func displayName(name string) string {
	printable := strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) || unicode.IsSpace(r) {
			return r
		}
		return -1
	}, name)
	runes := []rune(strings.Join(strings.Fields(printable), " "))
	return string(runes[:min(len(runes), maxNameRunes)])
}
