//go:build unix

package harness

import (
	"os/exec"
	"testing"
)

// StartRedis runs a new server, set to lose no acknowledged write, until the test ends.
func StartRedis(tb testing.TB) *Database {
	tb.Helper()
	program := needProgram(tb, "redis-server", "/usr/local/bin", "redis-server")
	dir := tb.TempDir()
	port := FreePort(tb)
	return startDatabase(tb, "redis://127.0.0.1:"+port, dir, func() *exec.Cmd {
		return exec.Command(program, "--bind", "127.0.0.1", "--port", port, "--dir", dir,
			"--save", "", "--appendonly", "yes", "--appendfsync", "always")
	})
}
