package harness

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// released is the first release's commit, as in .ci/apidiff.
const released = "0b23ba5"

// StartReleased is Start for the example as the first release had it. Without
// that commit the test is skipped, or fails if CI is true.
func StartReleased(tb testing.TB, name string, env ...string) *Process {
	tb.Helper()
	if err := exec.Command("git", "cat-file", "-e", released+"^{commit}").Run(); err != nil {
		const hint = "run this in a clone that has the commit %s: %v"
		if os.Getenv("CI") == "true" {
			tb.Fatalf(hint, released, err)
		}
		tb.Skipf(hint, released, err)
	}
	path := buildOnce(tb, released+"/"+name, func() (string, error) { return buildReleased(name) })
	command := Command(tb, name, env...)
	command.Path = path
	return startOn(tb, FreePort(tb), command)
}

// Upgrade stops the process, and starts the current build with the same port, variables and files.
func (p *Process) Upgrade() {
	p.tb.Helper()
	path := Build(p.tb, filepath.Base(p.command.Path))
	if err := p.Stop(os.Interrupt); err != nil {
		p.tb.Fatalf("stop the released server: %v", err)
	}
	p.startAgain(path)
}

func buildReleased(name string) (string, error) {
	root, err := moduleRoot()
	if err != nil {
		return "", err
	}
	dir, err := os.MkdirTemp(binaries, released)
	if err != nil {
		return "", err
	}
	archive := filepath.Join(dir, "source.tar")
	path := filepath.Join(dir, "bin", name)
	for _, command := range []*exec.Cmd{
		exec.Command("git", "-C", root, "archive", "-o", archive, released),
		exec.Command("tar", "-x", "-f", archive, "-C", dir),
		exec.Command("go", "build", "-C", dir, "-o", path, "./examples/"+name),
	} {
		if output, err := command.CombinedOutput(); err != nil {
			return "", fmt.Errorf("%s: %w\n%s", command, err, output)
		}
	}
	return path, nil
}
