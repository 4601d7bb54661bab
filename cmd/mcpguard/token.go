package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/tenant"
)

func (p *program) token() *cobra.Command {
	var caller auth.Context
	var lifetime time.Duration
	command := &cobra.Command{
		Use:   "token",
		Short: "Mint a development token for a server in jwt mode",
		Long: `Signs a token with MCP_AUTH_SECRET_KEY, and prints it alone on standard output. The token
has the issuer, audience and resource that the server's variables expect.`,
		Example: `  TOKEN=$(mcpguard token --scope notes:read,notes:write --tenant acme)`,
		Args:    cobra.ExactArgs(0),
		RunE: func(*cobra.Command, []string) (err error) {
			caller.Scopes, err = splitScopes(caller.Scopes)
			if err != nil {
				return err
			}
			switch err := tenant.Validate(caller.TenantID); {
			case err != nil && caller.TenantID != "":
				return usagef("--tenant: %w", err)
			case lifetime < time.Second:
				return usagef("--ttl must be 1s or more")
			case caller.ClientID == "":
				return usagef("--client must not be empty")
			}
			token, err := mint(caller, lifetime)
			if err != nil {
				return err
			}
			return p.result(struct {
				OK        bool      `json:"ok"`
				Token     string    `json:"token"`
				ExpiresAt time.Time `json:"expires_at"`
			}{true, token, jose.Peek(token).Expires.UTC()}, token)
		},
	}
	flags := command.Flags()
	flags.StringArrayVar(&caller.Scopes, "scope", nil, "its `scopes`, with commas or spaces between; may be repeated")
	flags.StringVar(&caller.TenantID, "tenant", "", "its tenant's `ID`, which tools with state need")
	flags.StringVar(&caller.Subject, "sub", "", "its `subject` (default the client)")
	flags.StringVar(&caller.ClientID, "client", "mcpguard-cli", "its client's `ID`")
	flags.DurationVar(&lifetime, "ttl", time.Hour, "how long it lasts, such as 30m or 24h")
	return command
}

func mint(caller auth.Context, lifetime time.Duration) (string, error) {
	s, err := loadSettings()
	if err != nil {
		return "", err
	}
	if s.Mode != mcpguard.ModeJWT {
		return "", errors.New("in oauth mode only the issuer can sign a token; get one with `mcpguard login URL`")
	}
	signer, err := auth.NewJWT(s.JWT)
	if err != nil {
		return "", invalidSettings(err)
	}
	return signer.Mint(caller, lifetime)
}
