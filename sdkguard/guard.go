// Package sdkguard makes an MCP server written with the official Go SDK
// (github.com/modelcontextprotocol/go-sdk) safe to put on a network.
//
// It is package mcpguard for that SDK, with the same Config and variables. Make
// a guard with [FromEnv] or [New], add tools with [AddTool] or give existing
// ones a rule with Require, and call Run or mount Handler. Inside a handler, see
// auth.FromContext, scopes.Check and state.For.
package sdkguard

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
)

// Guard protects one server of the official SDK. Its methods are safe for concurrent use.
// Run, Handler, Require and the others that do not depend on the SDK are [mcpguard.Core]'s.
type Guard struct {
	*mcpguard.Core
	adapter *adapter
}

// FromEnv is New with mcpguard.ConfigFromEnv.
func FromEnv(ctx context.Context, srv *mcp.Server) (*Guard, error) {
	return New(ctx, srv, mcpguard.ConfigFromEnv())
}

// New guards srv, or reports every mistake in config at once. From now on all
// of srv's handlers need a caller, including those that are added straight to srv.
// ctx bounds the start-up only.
//
// Call New before srv serves anything, and serve it with Run or Handler: requests
// through the SDK's own HTTP handlers are refused. A server can have one guard.
func New(ctx context.Context, srv *mcp.Server, config mcpguard.Config) (*Guard, error) {
	if srv == nil {
		return nil, errors.New("sdkguard: the server is nil; pass the result of mcp.NewServer")
	}
	opened, err := open(srv)
	if err != nil {
		return nil, fmt.Errorf("sdkguard: %w", err)
	}
	core, attached, err := mcpguard.NewCore(ctx, config, func(p *policy.Policy, config *mcpguard.Config) *adapter {
		return attach(opened, p, config.HTTP.SessionMode == mcpguard.SessionsStateless)
	})
	if err != nil {
		return nil, err
	}
	logger := attached.policy.Logger()
	if len(config.HTTP.ServerOptions) > 0 {
		logger.Warn("HTTP.ServerOptions are mcp-go's and have no effect on the official SDK; remove them")
	}
	if config.DefaultTaskTTL != 0 || config.MaxTaskTTL != 0 {
		logger.Warn("MCP_TASK_DEFAULT_TTL and MCP_TASK_MAX_TTL have no effect, since the official SDK has no tasks; unset them")
	}
	if reflectx.FuncCode(opened.options.GetSessionID) != reflectx.FuncCode(rand.Text) {
		logger.Warn("ServerOptions.GetSessionID has no effect, since the guard makes session IDs; for none, set MCP_SESSION_MODE=stateless")
	}
	return &Guard{Core: core, adapter: attached}, nil
}

// SetEventStore lets the clients of protocol version 2025-11-25 resume a broken stream, as
// mcp.StreamableHTTPOptions.EventStore does. Call it before serving. The store holds results in the clear.
func (g *Guard) SetEventStore(store mcp.EventStore) {
	if g.adapter.stateless {
		g.adapter.policy.Logger().Warn("the event store has no effect; it needs MCP_SESSION_MODE=stateful")
	}
	g.adapter.eventStore.Store(&store)
}
