// Command sdk is the notes example on the official Go SDK, with the same tools and answers.
//
// It obeys all of mcpguard's variables. With none set it serves HTTP on
// loopback, and prints a token and calls to try.
package main

import (
	"context"
	"fmt"
	"os"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/examples/internal/demo"
	"github.com/mcpguard-go/mcpguard/sdkguard"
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
	config := mcpguard.ConfigFromEnv()
	trial := demo.Start("notes-sdk", &config)
	guard, err := sdkguard.New(ctx, newServer(), config)
	if err != nil {
		return err
	}
	register(guard)
	if trial != nil {
		err := trial.Print([]string{"notes:read", "notes:write", "tool:echo:read"},
			demo.Call{Comment: "This call works:", Tool: "note_put", Arguments: `{"key":"hello","text":"My first note"}`},
			demo.Call{Comment: "This one is refused, for want of team:blue:write:", Tool: "team_post", Arguments: `{"teamId":"blue","text":"Hi"}`})
		if err != nil {
			return err
		}
	}
	return guard.Run(ctx)
}

func newServer() *mcp.Server {
	server := mcp.NewServer(&mcp.Implementation{Name: "notes", Version: "1.0.0"}, &mcp.ServerOptions{
		CompletionHandler: completeKey,
		// The SDK would let shared caches keep the lists.
		SetCacheable: func(_ context.Context, _ mcp.Request, hints *mcp.Cacheable) { hints.CacheScope = "private" },
		// These two make the SDK offer subscriptions. The guard checks and keeps them.
		SubscribeHandler:   func(context.Context, *mcp.SubscribeRequest) error { return nil },
		UnsubscribeHandler: func(context.Context, *mcp.UnsubscribeRequest) error { return nil },
	})
	server.AddReceivingMiddleware(refuseInvalidArguments)
	return server
}
