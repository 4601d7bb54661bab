// Command gateway is an MCP server in front of a REST backend that validates tokens itself.
//
// It reads all of mcpguard's environment variables. With none set, it runs the backend and a stand-in
// issuer on loopback, and prints a token and calls to try. It uses token exchange by default; set
// MCP_BACKEND_SOURCE to forward or local to try the other sources.
package main

import (
	"context"
	"fmt"
	"os"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/examples/internal/demo"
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
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	config := mcpguard.ConfigFromEnv()
	trial, err := setUp(ctx, &config)
	if err != nil {
		return err
	}
	guard, err := mcpguard.New(ctx, newServer(), config)
	if err != nil {
		return err
	}
	register(guard)
	if trial != nil {
		fmt.Printf("# The backend is %s, and its credential's source is %s.\n", config.Backend.URL, config.Backend.Source)
		err := trial.Print(nil,
			demo.Call{Comment: "The workspace, with the audience that the backend saw:", Tool: "workspace_get", Arguments: `{}`},
			demo.Call{Comment: "Who the backend thinks you are:", Resource: identityURI})
		if err != nil {
			return err
		}
	}
	return guard.Run(ctx)
}

func newServer() *server.MCPServer {
	return server.NewMCPServer("gateway", "1.0.0")
}
