package mcpguard

import (
	"context"
	"errors"
	"fmt"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/policy"
)

// Guard protects one mcp-go server. Its methods are safe for concurrent use.
// Those that do not depend on mcp-go, such as Run, Handler and Require, are [Core]'s.
type Guard struct {
	*Core
	adapter *mcpgo.Adapter
}

// FromEnv is New with ConfigFromEnv.
func FromEnv(ctx context.Context, srv *server.MCPServer) (*Guard, error) {
	return New(ctx, srv, ConfigFromEnv())
}

// New guards srv, or reports every mistake in config at once. From now on all
// of srv's handlers need a caller, also those that are added straight to srv.
// ctx bounds the start-up only.
//
// New adds middleware and hooks to srv, keeps those that it has, and wraps its
// handlers. Call it before srv serves anything.
func New(ctx context.Context, srv *server.MCPServer, config Config) (*Guard, error) {
	if srv == nil {
		return nil, errors.New("mcpguard: the server is nil; pass the result of server.NewMCPServer")
	}
	opened, err := mcpgo.Open(srv)
	if err != nil {
		return nil, fmt.Errorf("mcpguard: %w", err)
	}
	core, adapter, err := NewCore(ctx, config, func(p *policy.Policy, config *Config) *mcpgo.Adapter {
		return mcpgo.Attach(opened, p, mcpgo.Options{
			HTTP:           config.HTTP.ServerOptions,
			Stateless:      config.HTTP.SessionMode == SessionsStateless,
			DefaultTaskTTL: config.DefaultTaskTTL,
			MaxTaskTTL:     config.MaxTaskTTL,
		})
	})
	if err != nil {
		return nil, err
	}
	return &Guard{Core: core, adapter: adapter}, nil
}
