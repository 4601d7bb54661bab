// Command platform is a protected MCP server for a small app hub, where each
// user has rights of their own on each app.
//
// It reads all of mcpguard's environment variables. With none set, it serves HTTP on loopback, and
// prints a token and calls to try.
package main

import (
	"context"
	"fmt"
	"os"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/examples/internal/demo"
	"github.com/mcpguard-go/mcpguard/scopes"
	_ "github.com/mcpguard-go/mcpguard/state/postgres"
	_ "github.com/mcpguard-go/mcpguard/state/redis"
	_ "github.com/mcpguard-go/mcpguard/state/sqlite"
)

func main() {
	if err := run(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	config := configure(mcpguard.ConfigFromEnv())
	trial := demo.Start("platform", &config)
	guard, err := mcpguard.New(ctx, newServer(), config)
	if err != nil {
		return err
	}
	register(guard)
	if trial != nil {
		err := trial.Print([]string{scopeAdmin},
			demo.Call{Comment: "Create an app:", Tool: "create_app", Arguments: `{"app":"crm"}`},
			demo.Call{Comment: "Put a record in it:", Tool: "records", Arguments: `{"app":"crm","action":"insert","record":{"name":"Ada"}}`},
			demo.Call{
				Comment:   "This one is refused, for want of rights on that app:",
				Tool:      "manage_app",
				Arguments: `{"app":"billing","action":"delete"}`,
			})
		if err != nil {
			return err
		}
	}
	return guard.Run(ctx)
}

func configure(config mcpguard.Config) mcpguard.Config {
	config.Hierarchy = scopes.Hierarchy{scopeAdmin: {scopeWrite}, scopeWrite: {scopeRead}}
	config.AppKeys = true
	return config
}

func newServer() *server.MCPServer {
	return server.NewMCPServer("platform", "1.0.0",
		server.WithResourceCapabilities(true, false),
		server.WithTaskCapabilities(true, true, true))
}
