package main

import (
	"fmt"
	"strings"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// environment is the part of a server's configuration that is needed to verify a token.
type environment struct {
	Mode     mcpguard.Mode `envconfig:"MCP_AUTH_MODE"`
	JWT      auth.JWTConfig
	OAuth    auth.OAuthConfig
	Upstream authserver.UpstreamConfig
	Dev      mcpguard.DevConfig
}

// loadSettings reads the server's variables. If MCP_AUTH_MODE is unset, it infers the mode
// from the others.
func loadSettings() (environment, error) {
	var s environment
	if problems := settings.LoadEnv(&s); len(problems) > 0 {
		return s, invalidSettings(problems.Err())
	}
	s.Mode = mcpguard.Mode(strings.ToLower(string(s.Mode)))
	switch s.Mode {
	case mcpguard.ModeJWT, mcpguard.ModeOAuth:
	case "":
		s.Mode = mcpguard.ModeJWT
		if s.JWT.Secret == "" && s.OAuth.Effective().Issuer != "" {
			s.Mode = mcpguard.ModeOAuth
		}
	default:
		return s, invalidSettings(fmt.Errorf("MCP_AUTH_MODE: is %.20q, but only jwt and oauth check tokens", s.Mode))
	}
	return s, nil
}

func (s environment) strategy() (strategy auth.Strategy, err error) {
	if s.Mode == mcpguard.ModeJWT {
		strategy, err = auth.NewJWT(s.JWT)
	} else {
		strategy, err = auth.NewOAuth(s.OAuth)
	}
	if err != nil {
		return nil, invalidSettings(err)
	}
	return strategy, nil
}

func invalidSettings(err error) error {
	return fmt.Errorf("this command needs the server's variables:\n%w", err)
}
