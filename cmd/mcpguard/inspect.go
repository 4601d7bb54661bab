package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/tenant"
)

const askTheServer = "; ask the server with `mcpguard doctor URL`"

func (p *program) inspect() *cobra.Command {
	return &cobra.Command{
		Use:   "inspect [TOKEN]",
		Short: "Show the caller that a token gives, or why it gives none",
		Long: `Checks a token as a server with these variables would, in jwt or oauth mode, and shows the
auth.Context that its handlers would get. Give the token in ` + tokenVariable + ` or on standard
input: an argument stays in the shell's history.`,
		Example: `  mcpguard token --scope notes:read | mcpguard inspect`,
		Args:    cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			token, err := p.requiredToken(command.Context(), args)
			if err != nil {
				return err
			}
			strategy, err := p.strategyFor(token)
			if err != nil {
				return err
			}
			request := (&http.Request{Header: http.Header{"Authorization": {"Bearer " + token}}}).WithContext(command.Context())
			caller, err := strategy.Authenticate(request)
			if refusal, ok := errors.AsType[*auth.Error](err); ok {
				return p.showRefusal(refusal)
			}
			if err != nil {
				return err
			}
			return p.showCaller(auth.NewContext(command.Context(), caller))
		},
	}
}

func (p *program) requiredToken(ctx context.Context, args []string) (token string, err error) {
	switch {
	case len(args) == 0:
		token, err = p.findToken(ctx, true)
	case args[0] == "-":
		token, err = p.tokenFromInput(ctx)
	default:
		token, err = cleanToken(args[0])
	}
	if err == nil && token == "" {
		err = usagef("there is no token; pipe one in, or set %s", tokenVariable)
	}
	return token, err
}

func (p *program) strategyFor(token string) (auth.Strategy, error) {
	if secrets.IsOurs(token) {
		return nil, errors.New("this is an app key or comes from the built-in authorization server, so only the server's store knows it" + askTheServer)
	}
	s, err := loadSettings()
	switch {
	case err != nil:
		return nil, err
	case s.Mode == mcpguard.ModeOAuth && s.Upstream.ClientID != "" && s.Upstream.ClientSecret != "":
		return nil, errors.New("the OAuth proxy is on, so the server accepts only tokens that it issued itself, and this is none; " +
			"get one with `mcpguard login URL`")
	case s.Mode == mcpguard.ModeJWT && s.Dev.InsecureBypass:
		p.tell("DEV_MCP_AUTH_BYPASS is on, so the server would not look at this token.")
	}
	return s.strategy()
}

func (p *program) showRefusal(refusal *auth.Error) error {
	var cause string
	hasOwnCause := refusal.Cause != nil && refusal.Cause != auth.ErrUnrecognized //nolint:errorlint // A wrapping error adds detail.
	if hasOwnCause && refusal.Cause.Error() != refusal.Error() {
		cause = strings.TrimPrefix(refusal.Cause.Error(), auth.ErrUnrecognized.Error()+": ")
	}
	text := fmt.Sprintf("Refused (%s): %s\n%s", refusal.Reason, oneLine(refusal.Error()), oneLine(cause))
	return p.fault(struct {
		OK     bool        `json:"ok"`
		Reason auth.Reason `json:"reason"`
		Error  string      `json:"error"`
		Cause  string      `json:"cause,omitempty"`
	}{false, refusal.Reason, refusal.Error(), cause}, strings.TrimSpace(text))
}

func (p *program) showCaller(ctx context.Context) error {
	caller, _ := auth.FromContext(ctx)
	shownTenant := caller.TenantID
	whyNoTenant := ""
	if _, err := tenant.FromContext(ctx); err != nil {
		shownTenant = "none, so state is refused: " + err.Error()
		whyNoTenant = err.Error()
	}
	var lines []string
	for _, row := range [][2]string{
		{"ClientID", caller.ClientID}, {"Subject", caller.Subject}, {"Scopes", strings.Join(caller.Scopes, " ")},
		{"TenantID", shownTenant}, {"Namespace", caller.Namespace}, {"Issuer", caller.Issuer},
		{"ExpiresAt", caller.ExpiresAt.UTC().Format(time.RFC3339)}, {"Claims", string(caller.Claims)},
	} {
		lines = append(lines, strings.TrimSpace(fmt.Sprintf("%-10s %s", row[0], oneLine(row[1]))))
	}
	return p.result(struct {
		OK          bool        `json:"ok"`
		ClientID    string      `json:"client_id"`
		Subject     string      `json:"subject"`
		Scopes      []string    `json:"scopes"`
		TenantID    string      `json:"tenant_id"`
		WhyNoTenant string      `json:"why_no_tenant,omitempty"`
		Namespace   string      `json:"namespace"`
		Issuer      string      `json:"issuer"`
		ExpiresAt   time.Time   `json:"expires_at"`
		Claims      auth.Claims `json:"claims"`
	}{
		true, caller.ClientID, caller.Subject, append([]string{}, caller.Scopes...), caller.TenantID, whyNoTenant,
		caller.Namespace, caller.Issuer, caller.ExpiresAt.UTC(), caller.Claims,
	}, strings.Join(lines, "\n"))
}
