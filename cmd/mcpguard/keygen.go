package main

import (
	"github.com/spf13/cobra"

	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

func (p *program) keygen() *cobra.Command {
	return &cobra.Command{
		Use:   "keygen [secret | encryption]",
		Short: "Make a secret for jwt mode, and an encryption key",
		Long: `Prints MCP_AUTH_SECRET_KEY and MCP_ENCRYPTION_KEYS as lines for an env file, each with 256
random bits. Given "secret" or "encryption", it prints that value alone.`,
		Example: `  export MCP_AUTH_SECRET_KEY=$(mcpguard keygen secret)`,
		Args:    cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			keys := struct {
				OK         bool   `json:"ok"`
				Secret     string `json:"secret,omitempty"`
				Encryption string `json:"encryption,omitempty"`
			}{true, secrets.Random(), secrets.NewKey()}
			switch {
			case len(args) == 0:
				return p.result(keys, "MCP_AUTH_SECRET_KEY="+keys.Secret+"\nMCP_ENCRYPTION_KEYS="+keys.Encryption)
			case args[0] == "secret":
				keys.Encryption = ""
			case args[0] == "encryption":
				keys.Secret = ""
			default:
				return usagef("the kind of key is secret or encryption")
			}
			return p.result(keys, keys.Secret+keys.Encryption)
		},
	}
}
