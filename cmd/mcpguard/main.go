// Command mcpguard explains why an MCP client cannot connect, makes tokens and
// keys for development, and signs in to a server. Run it with --help.
//
// It exits with 0 if all is fine, 1 if it found a fault, and 2 if the command line is wrong.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

const (
	exitFine = iota
	exitFault
	exitUsage
)

// errReported is a fault that the command's own output has explained.
var errReported = errors.New("a fault was found")

// usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// program holds the streams and options of one run of the command.
type program struct {
	in          io.Reader
	out, errOut io.Writer
	// piped is true if in is not a terminal, and onScreen is true if out is one.
	piped, onScreen bool
	openBrowser     func(url string) error

	json bool
	// started is set once the command line is parsed, to tell a command's errors from parse errors.
	started bool
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	p := &program{
		in: os.Stdin, out: os.Stdout, errOut: os.Stderr,
		piped: !isDevice(os.Stdin), onScreen: isDevice(os.Stdout), openBrowser: openBrowser,
	}
	code := p.run(ctx, os.Args[1:])
	stop()
	os.Exit(code)
}

func (p *program) run(ctx context.Context, args []string) int {
	root := p.commands()
	root.SetArgs(append([]string{}, args...)) // With nil, cobra would read os.Args.
	command, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return exitFine
	case errors.Is(err, errReported):
		return exitFault
	case ctx.Err() != nil:
		p.printError(errors.New("interrupted"))
		return exitFault
	case p.started && !errors.As(err, new(usageError)):
		p.printError(err)
		return exitFault
	}
	// Parsing may have failed before it reached --json.
	p.json = p.json || slices.Contains(args, "--json")
	p.printError(err)
	fmt.Fprintf(p.errOut, "Usage: %s\nSee `%s --help`.\n", command.UseLine(), command.CommandPath())
	return exitUsage
}

func (p *program) commands() *cobra.Command {
	root := &cobra.Command{
		Use: "mcpguard",
		Long: `mcpguard explains why an MCP client cannot connect, makes tokens and keys for
development, and signs in to a server.

It exits with 0 if all is fine, 1 if it found a fault, and 2 if the command line is wrong.`,
		Example:           "  mcpguard doctor https://mcp.example.com/mcp",
		SilenceErrors:     true,
		SilenceUsage:      true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
		PersistentPreRun:  func(*cobra.Command, []string) { p.started = true },
		// Accept any arguments, because cobra's error would quote an unknown one, which
		// may be a token.
		Args: cobra.ArbitraryArgs,
		RunE: func(command *cobra.Command, args []string) error {
			var names []string
			for _, known := range command.Commands() {
				names = append(names, known.Name())
			}
			if len(args) > 0 {
				return usagef("that is not a command; use one of %s", strings.Join(names, ", "))
			}
			return usagef("name a command: %s", strings.Join(names, ", "))
		},
	}
	root.InitDefaultHelpFlag()
	root.SetOut(p.out)
	root.SetErr(p.errOut)
	root.PersistentFlags().BoolVar(&p.json, "json", false, "print the result, or the error, as one JSON object")
	root.AddCommand(p.doctor(), p.token(), p.inspect(), p.keygen(), p.login(), p.logout(), p.call())
	root.SetHelpCommand(&cobra.Command{
		Use:   "help [COMMAND]",
		Short: "Show a command's help",
		RunE: func(_ *cobra.Command, args []string) error {
			topic, rest, err := root.Find(args)
			if err != nil || len(rest) > 0 {
				return root.RunE(root, args)
			}
			return topic.Help()
		},
	})
	return root
}

// parseURL parses a command's URL argument with parse. A command that must send a token
// passes httpclient.ParseSecureURL.
func parseURL(text string, parse func(string) (*url.URL, error)) (*url.URL, error) {
	parsed, err := parse(strings.TrimSpace(text))
	if err != nil {
		return nil, usagef("the URL %w", err)
	}
	return parsed, nil
}
