package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"time"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/client/transport"
	"github.com/mark3labs/mcp-go/mcp"
	"github.com/spf13/cobra"

	"github.com/mcpguard-go/mcpguard/cmd/mcpguard/internal/doctor"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
)

func (p *program) call() *cobra.Command {
	var timeout time.Duration
	command := &cobra.Command{
		Use:   "call URL TOOL [JSON]",
		Short: "Call a tool, with the login",
		Long: `Calls a tool with a JSON object of arguments, and prints its result. It exits with 1 if the
tool reports an error.

The token is ` + tokenVariable + ` if that is set. Otherwise it is the login's, which is refreshed
when need be, and sent only to the server that it was made for.`,
		Example: `  mcpguard call https://mcp.example.com/mcp note_get '{"key": "plan"}'`,
		Args:    cobra.RangeArgs(2, 3),
		RunE: func(command *cobra.Command, args []string) error {
			endpoint, err := parseURL(args[0], httpclient.ParseSecureURL)
			if err != nil {
				return err
			}
			// The values are not decoded, so that large numbers keep their precision.
			arguments := map[string]json.RawMessage{}
			if len(args) == 3 {
				if err := json.Unmarshal([]byte(args[2]), &arguments); err != nil || arguments == nil {
					return usagef(`the arguments must be one JSON object, such as '{"name": "value"}'`)
				}
			}
			if timeout <= 0 {
				return usagef("--timeout must be positive")
			}
			ctx, cancel := context.WithTimeout(command.Context(), timeout)
			defer cancel()
			result, sender, err := p.callAsUser(ctx, endpoint, mcp.CallToolParams{Name: args[1], Arguments: arguments})
			if errors.Is(ctx.Err(), context.DeadlineExceeded) && err != nil {
				return fmt.Errorf("there was no answer in %v; --timeout allows more", timeout)
			}
			if err != nil {
				return err
			}
			return p.showResult(result, sender.token)
		},
	}
	command.Flags().DurationVar(&timeout, "timeout", time.Minute, "how long to wait for the result")
	return command
}

// callAsUser calls the tool. If the token is rejected, it refreshes the login and tries
// once more, because the expiry of an opaque token may be unknown.
func (p *program) callAsUser(ctx context.Context, endpoint *url.URL, params mcp.CallToolParams) (*mcp.CallToolResult, *bearer, error) {
	for first := true; ; first = false {
		sender, err := p.newBearer(ctx, endpoint)
		if err != nil {
			return nil, nil, err
		}
		result, err := callTool(ctx, sender, params)
		if err == nil || !first || !sender.renew(ctx) {
			return result, sender, err
		}
	}
}

func callTool(ctx context.Context, sender *bearer, params mcp.CallToolParams) (result *mcp.CallToolResult, err error) {
	connection, err := transport.NewStreamableHTTP(sender.endpoint.String(),
		transport.WithHTTPBasicClient(sender.client()), transport.WithHTTPLogger(slog.New(slog.DiscardHandler)))
	if err != nil {
		return nil, err
	}
	c := client.NewClient(connection)
	defer c.Close()
	err = c.Start(ctx)
	if err == nil {
		info := mcp.Implementation{Name: "mcpguard", Version: "1"}
		_, err = c.Initialize(ctx, mcp.InitializeRequest{Params: mcp.InitializeParams{ClientInfo: info}})
	}
	if err == nil {
		result, err = c.CallTool(ctx, mcp.CallToolRequest{Params: params})
	}
	if err != nil {
		return nil, sender.explain(err)
	}
	return result, nil
}

func (p *program) showResult(result *mcp.CallToolResult, token string) error {
	whole, err := json.Marshal(result)
	if err != nil {
		return err
	}
	var parts []string
	for _, content := range result.Content {
		if text, ok := mcp.AsTextContent(content); ok {
			parts = append(parts, text.Text)
		} else if encoded, err := json.Marshal(content); err == nil {
			parts = append(parts, string(encoded))
		}
	}
	if encoded, err := json.Marshal(result.StructuredContent); len(parts) == 0 && result.StructuredContent != nil && err == nil {
		parts = append(parts, string(encoded))
	}
	text := doctor.Redact(strings.Join(parts, "\n"), token)
	if p.onScreen {
		text = printable(text)
	}
	value := struct {
		OK     bool            `json:"ok"`
		Result json.RawMessage `json:"result"`
	}{!result.IsError, json.RawMessage(doctor.Redact(string(whole), token))}
	if result.IsError {
		return p.fault(value, text)
	}
	return p.result(value, text)
}
