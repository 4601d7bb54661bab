package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/examples/internal/demo"
	"github.com/mcpguard-go/mcpguard/internal/idp"
)

const apiAudience = "workspace-api"

// tryWithTokens sets up exchange or forwarding without a provider, and returns the backend's strategy.
func tryWithTokens(ctx context.Context, config *mcpguard.Config, gatewayURL string) (auth.Strategy, error) {
	config.JWT.Audience = cmp.Or(config.JWT.Audience, gatewayURL)
	inbound, err := auth.NewJWT(config.JWT)
	if err != nil {
		return nil, err
	}
	config.Backend.Source = cmp.Or(config.Backend.Source, backend.SourceExchange)
	if config.Backend.Source != backend.SourceExchange {
		return inbound, nil
	}
	exchange := &config.Backend.Exchange
	exchange.Audience = cmp.Or(exchange.Audience, config.Backend.URL, apiAudience)
	standIn, err := startIssuer(ctx, inbound, exchange.Audience)
	if err != nil {
		return nil, err
	}
	if exchange.TokenURL == "" {
		exchange.TokenURL = standIn.url + "/token"
		exchange.ClientID = standInClient
		exchange.ClientSecret = standIn.clientSecret
	}
	return standIn.outbound, nil
}

// tryLocal sets up local mode with an expired login, so that the first call refreshes it.
func tryLocal(ctx context.Context, config *mcpguard.Config) (auth.Strategy, error) {
	config.Mode = mcpguard.ModeLocal
	config.Backend.Local.Home = cmp.Or(config.Backend.Local.Home, demo.CachePath("gateway"))
	path, err := idp.LoginPath(config.Backend.Local.Home)
	if err != nil {
		return nil, err
	}
	file := idp.LoginFile{Path: path}
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		// A real login is used as it is, never replaced.
		if stored, err := file.Read(); err != nil || stored.ClientID != standInClient {
			return followSettings(config)
		}
	}
	standIn, err := startIssuer(ctx, nil, apiAudience)
	if err != nil {
		return nil, err
	}
	expired, err := standIn.outbound.Mint(demo.User(nil), -time.Hour)
	if err != nil {
		return nil, err
	}
	_, err = file.Update(ctx, func(idp.Login, error) (idp.Login, error) {
		return idp.Login{AccessToken: expired, RefreshToken: standIn.refreshToken, ClientID: standInClient}, nil
	})
	if err != nil {
		return nil, err
	}
	fmt.Fprintf(os.Stderr, "# %s holds an expired login, which the first call refreshes.\n", path)
	return standIn.outbound, nil
}
