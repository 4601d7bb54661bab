package interop

import (
	"context"
	"fmt"
	"net/http"
	"os/exec"
	"testing"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/client/transport"
	"github.com/mark3labs/mcp-go/mcp"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"
)

// target is where a client connects: a command over stdio, or else a URL.
type target struct {
	command    *exec.Cmd
	url, token string
}

// peer is a connected client of either library. Its results are left in the library's own types.
type peer struct {
	version string
	tools   func() (any, error)
	call    func(tool string, arguments args) (any, error)
	read    func(uri string) (any, error)
	prompt  func(name string) (any, error)
}

type dialer func(t *testing.T, to target, version string) (*peer, error)

// eachClient runs test for both libraries in both protocol versions.
func eachClient(t *testing.T, test func(t *testing.T, dial func(target) (*peer, error))) {
	for name, dial := range map[string]dialer{"mcp-go": dialMCPGo, "go-sdk": dialSDK} {
		for _, version := range versions {
			t.Run(name+"/"+version, func(t *testing.T) {
				test(t, func(to target) (*peer, error) {
					p, err := dial(t, to, version)
					if err == nil && p.version != version {
						err = fmt.Errorf("the client fell back to %s", p.version)
					}
					return p, err
				})
			})
		}
	}
}

// RoundTrip adds the target's token.
func (to target) RoundTrip(r *http.Request) (*http.Response, error) {
	if to.token != "" {
		r = r.Clone(r.Context())
		r.Header.Set("Authorization", "Bearer "+to.token)
	}
	return http.DefaultTransport.RoundTrip(r)
}

func dialMCPGo(t *testing.T, to target, version string) (_ *peer, err error) {
	var connection transport.Interface
	if to.command != nil {
		connection = transport.NewStdioWithOptions(to.command.Path, nil, nil,
			transport.WithCommandFunc(func(context.Context, string, []string, []string) (*exec.Cmd, error) { return to.command, nil }))
	} else {
		connection, err = transport.NewStreamableHTTP(to.url, transport.WithHTTPBasicClient(&http.Client{Transport: to}))
		if err != nil {
			return nil, err
		}
	}
	c := client.NewClient(connection, client.WithProtocolVersion(version))
	ctx := t.Context()
	t.Cleanup(func() { _ = c.Close() })
	if err := c.Start(context.WithoutCancel(ctx)); err != nil {
		return nil, err
	}
	hello := mcp.InitializeParams{ClientInfo: mcp.Implementation{Name: "interop", Version: "1"}}
	if _, err := c.Initialize(ctx, mcp.InitializeRequest{Params: hello}); err != nil {
		return nil, err
	}
	return &peer{
		version: c.ProtocolVersion(),
		tools:   func() (any, error) { return c.ListTools(ctx, mcp.ListToolsRequest{}) },
		call: func(tool string, arguments args) (any, error) {
			return c.CallTool(ctx, mcp.CallToolRequest{Params: mcp.CallToolParams{Name: tool, Arguments: arguments}})
		},
		read: func(uri string) (any, error) {
			return c.ReadResource(ctx, mcp.ReadResourceRequest{Params: mcp.ReadResourceParams{URI: uri}})
		},
		prompt: func(name string) (any, error) {
			return c.GetPrompt(ctx, mcp.GetPromptRequest{Params: mcp.GetPromptParams{Name: name}})
		},
	}, nil
}

func dialSDK(t *testing.T, to target, version string) (*peer, error) {
	var connection sdk.Transport = &sdk.StreamableClientTransport{Endpoint: to.url, HTTPClient: &http.Client{Transport: to}}
	if to.command != nil {
		connection = &sdk.CommandTransport{Command: to.command}
	}
	c := sdk.NewClient(&sdk.Implementation{Name: "interop", Version: "1"}, nil)
	ctx := t.Context()
	session, err := c.Connect(ctx, connection, &sdk.ClientSessionOptions{ProtocolVersion: version})
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { _ = session.Close() })
	return &peer{
		version: session.InitializeResult().ProtocolVersion,
		tools:   func() (any, error) { return session.ListTools(ctx, nil) },
		call: func(tool string, arguments args) (any, error) {
			return session.CallTool(ctx, &sdk.CallToolParams{Name: tool, Arguments: arguments})
		},
		read:   func(uri string) (any, error) { return session.ReadResource(ctx, &sdk.ReadResourceParams{URI: uri}) },
		prompt: func(name string) (any, error) { return session.GetPrompt(ctx, &sdk.GetPromptParams{Name: name}) },
	}, nil
}
