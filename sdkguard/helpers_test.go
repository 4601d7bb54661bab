package sdkguard_test

import (
	"context"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/sdkguard"
)

type object = mcpclient.Object

// Only a broken test waits this long.
const patience = 30 * time.Second

// addTool adds a tool that has no rule and takes any arguments.
func (f *fixture) addTool(name string, handler mcp.ToolHandler) {
	f.guard.AddTool(sdkguard.Tool{Tool: &mcp.Tool{Name: name, InputSchema: object{"type": "object"}}}, handler)
}

// addResource adds a resource whose handler counts its runs.
func (f *fixture) addResource(uri string, rule scopes.Rule) {
	read := func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
		f.runs.Add(1)
		return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{Text: "data"}}}, nil
	}
	f.guard.AddResource(sdkguard.Resource{Resource: &mcp.Resource{URI: uri, Name: uri}, Scopes: rule}, read)
}

// subscribable returns the options of a server that accepts every subscription.
func subscribable() *mcp.ServerOptions {
	return &mcp.ServerOptions{
		SubscribeHandler:   func(context.Context, *mcp.SubscribeRequest) error { return nil },
		UnsubscribeHandler: func(context.Context, *mcp.UnsubscribeRequest) error { return nil },
	}
}

// changing returns middleware that lets change alter each request of type R.
func changing[R mcp.Request](change func(R)) mcp.Middleware {
	return func(next mcp.MethodHandler) mcp.MethodHandler {
		return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
			if request, ok := request.(R); ok {
				change(request)
			}
			return next(ctx, method, request)
		}
	}
}

func in2026(c mcptest.Client) mcptest.Client {
	c.V2026 = true
	return c
}

// receive returns the next value from a channel, and fails the test if none comes.
func receive[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing arrived")
	}
	return value
}

// callInBackground calls a tool, and delivers the answer, or nil if the request failed.
func callInBackground(ctx context.Context, c mcptest.Client, name string) <-chan *mcpclient.Answer {
	answered := make(chan *mcpclient.Answer, 1)
	go func() {
		answer, _ := c.Client.Call(ctx, "tools/call", object{"name": name})
		answered <- answer
	}()
	return answered
}

func sendProgress(ctx context.Context, request *mcp.CallToolRequest) {
	_ = request.Session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: "p"})
}
