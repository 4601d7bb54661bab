package main

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/examples/internal/demo"
)

// setUp starts the services that the environment does not provide, and points config at them. They run
// until ctx ends. A gateway with a real backend and issuer needs none of this.
func setUp(ctx context.Context, config *mcpguard.Config) (trial *demo.Demo, err error) {
	config.Backend.Source = backend.Source(strings.ToLower(string(config.Backend.Source)))
	config.StateURL = cmp.Or(config.StateURL, "memory:")
	noProvider := config.Mode == "" && config.OAuth.Effective().Issuer == ""
	trial = demo.Start("gateway", config)

	var tokens auth.Strategy
	switch {
	case noProvider && config.Backend.Source == backend.SourceLocal:
		tokens, err = tryLocal(ctx, config)
	case trial != nil:
		tokens, err = tryWithTokens(ctx, config, trial.URL)
	case config.Backend.URL == "":
		tokens, err = followSettings(config)
	}
	if err == nil && config.Backend.URL == "" {
		config.Backend.URL, err = serveOnLoopback(ctx, newAPI(tokens))
	}
	return trial, err
}

// followSettings returns the strategy with which the built-in backend validates tokens from the operator's issuer.
func followSettings(config *mcpguard.Config) (auth.Strategy, error) {
	guarded := config.Mode == mcpguard.ModeJWT || config.Mode == mcpguard.ModeOAuth
	proxied := config.Mode == mcpguard.ModeOAuth && config.Upstream.ClientID != "" && config.Upstream.ClientSecret != ""
	// Forwarding is acceptable here only because the backend shares the gateway's audience.
	if guarded && !proxied {
		config.Backend.Source = cmp.Or(config.Backend.Source, backend.SourceForward)
	}
	jwt := config.JWT
	oauth := config.OAuth
	if audience := config.Backend.Exchange.Audience; audience != "" && config.Backend.Source == backend.SourceExchange {
		// An exchanged token names the backend, not the gateway.
		oauth.Audiences = slices.Concat(oauth.Effective().Audiences, []string{audience})
		oauth.Resource = ""
		jwt.Resource = ""
		if jwt.Audience != "" {
			jwt.Audience = audience
		}
	}

	var tokens auth.Strategy
	var err error
	switch {
	case config.Mode == mcpguard.ModeOAuth, !guarded && oauth.Effective().Issuer != "":
		tokens, err = auth.NewOAuth(oauth)
	case config.Mode == mcpguard.ModeJWT, jwt.Secret != "":
		tokens, err = auth.NewJWT(jwt)
	default:
		fmt.Fprintln(os.Stderr, "The built-in backend refuses every token: set MCP_AUTH_SECRET_KEY, OAUTH_ISSUER_URL or MCP_BACKEND_URL.")
		return auth.StrategyFunc(refuse), nil
	}
	if err != nil && guarded {
		return auth.StrategyFunc(refuse), nil //nolint:nilerr // mcpguard.New hits the same error, and reports it with any others.
	}
	return tokens, err
}

func refuse(*http.Request) (auth.Context, error) { return auth.Context{}, auth.ErrUnauthorized }
