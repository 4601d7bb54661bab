package harness

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// NeedNode returns the Node that interop/js installs. Without it the test is
// skipped, or fails if CI is true.
func NeedNode(tb testing.TB) string {
	tb.Helper()
	node, err := filepath.Abs("js/node_modules/node/bin/node")
	if err == nil {
		_, err = os.Stat(node)
	}
	if err != nil {
		const hint = "run `npm ci` in interop/js: %v"
		if os.Getenv("CI") == "true" {
			tb.Fatalf(hint, err)
		}
		tb.Skipf(hint, err)
	}
	return node
}

// Node returns a command, not yet started, that runs Node in interop/js. It
// inherits no variable, so that no proxy setting applies.
func Node(ctx context.Context, tb testing.TB, arguments ...string) *exec.Cmd {
	tb.Helper()
	command := exec.CommandContext(ctx, NeedNode(tb), arguments...)
	command.Dir = "js"
	command.Env = []string{}
	return command
}
