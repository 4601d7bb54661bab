package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcpguard-go/mcpguard/cmd/mcpguard/internal/doctor"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
)

// loginOptions are login's flags.
type loginOptions struct {
	scopes           []string
	issuer, clientID string
	port             uint16
	noBrowser        bool
	timeout          time.Duration
}

func (p *program) login() *cobra.Command {
	var options loginOptions
	command := &cobra.Command{
		Use:   "login URL",
		Short: "Sign in to a server through the browser",
		Long: `Finds the server's issuer, registers there, and signs in through the browser. The login is
saved to config.json in MCP_HOME (~/.mcpguard), where "mcpguard call" and a server in local
mode read it. The file holds one login: a new one replaces the last.`,
		Example: `  mcpguard login https://mcp.example.com/mcp
  mcpguard login https://api.example.com --issuer https://login.example.com --client-id my-cli --port 8765`,
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			endpoint, err := parseURL(args[0], httpclient.ParseSecureURL)
			if err != nil {
				return err
			}
			options.scopes, err = splitScopes(options.scopes)
			if err != nil {
				return err
			}
			if _, err := httpclient.ParseSecureURL(options.issuer); err != nil && options.issuer != "" {
				return usagef("--issuer %w", err)
			}
			if options.timeout <= 0 {
				return usagef("--timeout must be positive")
			}
			return p.logIn(command.Context(), endpoint, options)
		},
	}
	flags := command.Flags()
	flags.StringArrayVar(&options.scopes, "scope", nil, "the `scopes` to ask for (default those that the server names)")
	flags.StringVar(&options.issuer, "issuer", "", "the issuer's `URL`, for a server or a backend that publishes no metadata")
	flags.StringVar(&options.clientID, "client-id", "",
		"the `ID` of a public client, or the URL of its metadata document, in place of registering")
	flags.Uint16Var(&options.port, "port", 0, "the `port` of the redirect URI, http://127.0.0.1:PORT"+callbackPath+" (default a free one)")
	flags.BoolVar(&options.noBrowser, "no-browser", false, "only print the URL to open")
	flags.DurationVar(&options.timeout, "timeout", 5*time.Minute, "how long to wait for the browser")
	return command
}

func loginFile() (idp.LoginFile, error) {
	path, err := idp.LoginPath(strings.TrimSpace(os.Getenv("MCP_HOME")))
	return idp.LoginFile{Path: path, HTTP: httpclient.NewPatient(nil)}, err
}

// ignoreStaleLogin returns nil for a StaleLoginError, since such a file may be replaced,
// and any other error unchanged.
func ignoreStaleLogin(err error) error {
	if errors.As(err, new(idp.StaleLoginError)) {
		return nil
	}
	return err
}

func (p *program) logIn(ctx context.Context, endpoint *url.URL, options loginOptions) error {
	file, err := loginFile()
	if err == nil {
		// A file that cannot be replaced should fail before the user has signed in.
		_, err = file.Update(ctx, func(stored idp.Login, err error) (idp.Login, error) { return stored, err })
	}
	if err := ignoreStaleLogin(err); err != nil {
		return err
	}
	flow, err := discoverFlow(ctx, endpoint, options)
	if err != nil {
		return err
	}
	fresh, granted, err := p.authorize(ctx, flow)
	if err != nil {
		return err
	}
	var earlier idp.Login
	if _, err := file.Update(ctx, func(stored idp.Login, err error) (idp.Login, error) {
		earlier = stored
		return fresh, ignoreStaleLogin(err)
	}); err != nil {
		return fmt.Errorf("save the login: %w", err)
	}
	// Revoke the earlier login only if its client or issuer differs. Some issuers keep one
	// grant per client and user, so revoking it would also end the new login.
	hadTokens := earlier.AccessToken != "" || earlier.RefreshToken != ""
	sameGrant := earlier.ClientID == fresh.ClientID && earlier.IssuerURL() == fresh.Issuer
	if hadTokens && !sameGrant {
		if err := file.Revoke(ctx, earlier); err != nil {
			p.tell("The login that this one replaces is not revoked: %s", oneLine(err.Error()))
		}
	}
	scopes := cmp.Or(strings.Join(granted, " "), "none named")
	text := oneLine(fmt.Sprintf("Signed in to %s, with the scopes: %s", fresh.Resource, scopes)) + "\nSaved to " + file.Path
	return p.result(struct {
		OK       bool     `json:"ok"`
		Resource string   `json:"resource"`
		Issuer   string   `json:"issuer"`
		Scopes   []string `json:"scopes"`
		File     string   `json:"file"`
	}{true, fresh.Resource, fresh.Issuer, append([]string{}, granted...), file.Path}, text)
}

func discoverFlow(ctx context.Context, endpoint *url.URL, options loginOptions) (*flow, error) {
	walk := doctor.New(endpoint)
	if options.issuer == "" {
		walk.FromServer(ctx)
	} else {
		walk.FromIssuer(ctx, options.issuer)
		walk.Resource = endpoint.String()
	}
	at := slices.IndexFunc(walk.Issuers, func(issuer *doctor.Issuer) bool { return issuer.CanSignIn })
	// The URL may be a backend instead of an MCP server. Then the metadata must name
	// exactly that URL, or the URL is probably mistyped.
	likelyMistyped := !walk.Reached && httpclient.CanonicalURL(walk.Resource) != httpclient.CanonicalURL(endpoint.String())
	if at < 0 || walk.Resource == "" || likelyMistyped {
		troubles := slices.DeleteFunc(walk.Findings, func(finding doctor.Finding) bool { return finding.Status == doctor.OK })
		var hint string
		if options.issuer == "" && len(walk.Issuers) == 0 {
			hint = "\nIf it publishes no metadata, name its issuer with --issuer."
		}
		return nil, fmt.Errorf("there is no way to sign in to %s:\n%s%s", endpoint, formatFindings(troubles), hint)
	}
	f := &flow{loginOptions: options, server: walk.Issuers[at], resource: walk.Resource}
	if len(f.scopes) == 0 {
		f.scopes = walk.Scopes
	}
	if slices.Contains(f.server.List("scopes_supported"), offlineAccess) && !slices.Contains(f.scopes, offlineAccess) && len(f.scopes) > 0 {
		f.scopes = append(f.scopes, offlineAccess)
	}
	return f, nil
}
