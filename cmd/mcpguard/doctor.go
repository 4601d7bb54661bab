package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcpguard-go/mcpguard/cmd/mcpguard/internal/doctor"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
)

// defaultOrigin is the origin of the MCP Inspector, the browser client that most developers try first.
const defaultOrigin = "http://localhost:6274"

func (p *program) doctor() *cobra.Command {
	var origin string
	var awaitInput bool
	command := &cobra.Command{
		Use:   "doctor URL",
		Short: "Find out why a client cannot connect to an MCP server",
		Long: `Walks an MCP server's discovery as a client does: the challenge, the metadata of the
resource and of its issuers, PKCE, registration, keys and CORS. Each fault comes with its
cause and its mend. It registers nothing, opens no session and calls no tool.

Given a token, on standard input or in ` + tokenVariable + `, it says why the server refuses it.`,
		Example: `  mcpguard doctor https://mcp.example.com/mcp
  mcpguard token | mcpguard doctor http://127.0.0.1:3010/mcp`,
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			ctx := command.Context()
			endpoint, err := parseURL(args[0], httpclient.ParseURL)
			if err != nil {
				return err
			}
			page, err := httpclient.ParseURL(cmp.Or(origin, defaultOrigin))
			if err != nil {
				return usagef("--origin %w", err)
			}
			token, err := p.optionalToken(ctx, awaitInput)
			if err != nil {
				return err
			}
			severity := doctor.Warning
			if origin != "" {
				severity = doctor.Fault
			}
			walk := doctor.New(endpoint)
			walk.FromServer(ctx)
			walk.CheckKeys(ctx)
			walk.CheckCORS(ctx, httpclient.Origin(page), severity)
			if token != "" {
				walk.CheckToken(ctx, token, time.Now())
			}
			if ctx.Err() != nil {
				return ctx.Err()
			}
			return p.report(walk)
		},
	}
	command.Flags().StringVar(&origin, "origin", "", "a web `origin` that must be able to call; without it, CORS gives warnings only")
	command.Flags().BoolVar(&awaitInput, "stdin", false, "wait for a token on standard input, however long it takes")
	return command
}

func (p *program) optionalToken(ctx context.Context, awaitInput bool) (string, error) {
	if !awaitInput {
		return p.findToken(ctx, false)
	}
	token, err := p.tokenFromInput(ctx)
	if err == nil && token == "" {
		err = usagef("standard input holds no token")
	}
	return token, err
}

func (p *program) report(walk *doctor.Walk) error {
	faults := len(walk.Faults())
	value := struct {
		OK       bool             `json:"ok"`
		Findings []doctor.Finding `json:"findings"`
	}{faults == 0, walk.Findings}
	switch text := formatFindings(walk.Findings); faults {
	case 0:
		return p.result(value, text+"\n\nNo fault found.")
	case 1:
		return p.fault(value, text+"\n\n1 fault found.")
	default:
		return p.fault(value, fmt.Sprintf("%s\n\n%d faults found.", text, faults))
	}
}

func formatFindings(findings []doctor.Finding) string {
	var lines []string
	for _, finding := range findings {
		label := string(finding.Status)
		if finding.Status == doctor.Fault {
			label = strings.ToUpper(label)
		}
		lines = append(lines, fmt.Sprintf("%-8s %s: %s", label, finding.Check, oneLine(finding.Cause)))
		if finding.Mend != "" {
			lines = append(lines, "         mend: "+finding.Mend)
		}
	}
	return strings.Join(lines, "\n")
}
