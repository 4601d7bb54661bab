package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/mcpguard-go/mcpguard/internal/idp"
)

func (p *program) logout() *cobra.Command {
	var force bool
	command := &cobra.Command{
		Use:   "logout",
		Short: "Revoke the login and remove it",
		Long: `Revokes the login's tokens at their issuer, and removes them from config.json in MCP_HOME.
If the issuer cannot be reached, the login is kept so that you can try again.`,
		Args: cobra.ExactArgs(0),
		RunE: func(command *cobra.Command, _ []string) error { return p.logOut(command.Context(), force) },
	}
	command.Flags().BoolVar(&force, "force", false, "remove the login even if it cannot be revoked")
	return command
}

func (p *program) logOut(ctx context.Context, force bool) error {
	file, err := loginFile()
	if err != nil {
		return err
	}
	outcome := struct {
		OK      bool `json:"ok"`
		Removed bool `json:"removed"`
		Revoked bool `json:"revoked"`
	}{OK: true}
	text := "There is no login."
	if _, err := os.Stat(file.Path); errors.Is(err, fs.ErrNotExist) {
		return p.result(outcome, text)
	}
	// Revoke under the file lock, so that a concurrent refresh cannot create a token that stays valid.
	_, err = file.Update(ctx, func(stored idp.Login, err error) (idp.Login, error) {
		hasNoTokens := err == nil && stored.AccessToken == "" && stored.RefreshToken == ""
		if ignoreStaleLogin(err) != nil || hasNoTokens {
			return stored, err
		}
		if err == nil {
			err = file.Revoke(ctx, stored)
		}
		switch {
		case err == nil:
			outcome.Revoked = true
			text = "The login is revoked and removed."
		case force || errors.Is(err, idp.ErrNotRevocable):
			text = oneLine(fmt.Sprintf("The login is removed, but its tokens last until they expire: %v", err))
		default:
			return stored, fmt.Errorf("the login could not be revoked, so it is kept (--force removes it anyway): %w", err)
		}
		outcome.Removed = true
		return idp.Login{}, nil
	})
	if err != nil {
		return err
	}
	return p.result(outcome, text)
}
