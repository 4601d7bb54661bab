package promises_test

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// stdioClient talks to a guard that runs on this process's standard input and output.
type stdioClient struct {
	t     *testing.T
	input io.Writer
	lines *bufio.Scanner
}

// runOnStdio runs guard until the test ends, with pipes in place of standard input and output, and makes the handshake.
func runOnStdio(t *testing.T, guard *mcpguard.Core) stdioClient {
	stdin, input, err := os.Pipe()
	mcptest.Equal(t, err, nil)
	output, stdout, err := os.Pipe()
	mcptest.Equal(t, err, nil)
	mcptest.Equal(t, output.SetReadDeadline(time.Now().Add(30*time.Second)), nil)
	realIn := os.Stdin
	realOut := os.Stdout
	os.Stdin = stdin
	os.Stdout = stdout
	done := make(chan error)
	go func() { done <- guard.Run(context.WithoutCancel(t.Context())) }()
	t.Cleanup(func() {
		_ = input.Close()
		err := <-done
		os.Stdin = realIn
		os.Stdout = realOut
		_ = errors.Join(stdin.Close(), stdout.Close(), output.Close())
		mcptest.Equal(t, err, nil)
	})
	c := stdioClient{t, input, bufio.NewScanner(output)}
	c.send(1, "initialize", object{"protocolVersion": version2025, "capabilities": object{}, "clientInfo": object{"name": "test", "version": "1"}})
	c.await(`"id":1`)
	return c
}

func (c stdioClient) send(id int, method string, params object) {
	message := object{"jsonrpc": "2.0", "id": id, "method": method, "params": params}
	mcptest.Equal(c.t, json.NewEncoder(c.input).Encode(message), nil)
}

// await reads until each of parts has been in a message.
func (c stdioClient) await(parts ...string) {
	c.t.Helper()
	for len(parts) > 0 {
		if !c.lines.Scan() {
			c.t.Fatalf("no message with %q: %v", parts, c.lines.Err())
		}
		parts = slices.DeleteFunc(parts, func(part string) bool { return strings.Contains(c.lines.Text(), part) })
	}
}

func TestBurstOfUpdatesOnStdioLosesNoResource(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		srv := s.newServer(options{}, nil)
		config := mcpguard.Config{Mode: mcpguard.ModeOAuth, OAuth: guardtest.NewIssuer(t).Config(), Logger: quiet}
		guard := mcptest.Must(srv.guard(t.Context(), config))
		srv.add(item{Tool: "import", Untyped: true, Handler: func(ctx context.Context, _ request) (string, error) {
			for range 500 {
				_ = guard.ResourceUpdated(ctx, "x://rows")
			}
			return "imported", guard.ResourceUpdated(ctx, "x://summary")
		}})
		c := runOnStdio(t, guard)
		c.send(2, "resources/subscribe", object{"uri": "x://rows"})
		c.send(3, "resources/subscribe", object{"uri": "x://summary"})
		c.await(`"id":2`, `"id":3`)
		c.send(4, "tools/call", object{"name": "import"})
		c.await("x://rows", "x://summary", "imported")
	})
}
