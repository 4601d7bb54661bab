// Package harness builds the examples and runs them as real processes.
package harness

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

const module = "github.com/mcpguard-go/mcpguard"

var (
	binaries string
	// builds maps an example's name to its func() (string, error), which builds once.
	builds sync.Map
)

// Main runs the tests and removes what they built. Call it from TestMain.
func Main(m *testing.M) {
	var err error
	binaries, err = os.MkdirTemp("", "mcpguard-interop")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(binaries)
	m.Run()
}

// Build returns the binary of examples/name, or of the command line for "mcpguard". It is built on first use.
func Build(tb testing.TB, name string) string {
	tb.Helper()
	return buildOnce(tb, name, func() (string, error) { return build(name) })
}

func buildOnce(tb testing.TB, key string, build func() (string, error)) string {
	tb.Helper()
	if binaries == "" {
		tb.Fatal("harness: TestMain must call harness.Main")
	}
	once, _ := builds.LoadOrStore(key, sync.OnceValues(build))
	path, err := once.(func() (string, error))()
	if err != nil {
		tb.Fatal(err)
	}
	return path
}

func moduleRoot() (string, error) {
	root, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", module).Output()
	if err != nil {
		return "", fmt.Errorf("find %s: %w", module, err)
	}
	return strings.TrimSpace(string(root)), nil
}

// build works in the root module, to get the dependency versions that users get.
func build(name string) (string, error) {
	root, err := moduleRoot()
	if err != nil {
		return "", err
	}
	path := filepath.Join(binaries, name)
	folder := "./examples/"
	if name == "mcpguard" {
		folder = "./cmd/"
	}
	command := exec.Command("go", "build", "-o", path, folder+name)
	command.Dir = root
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build %s: %w\n%s", name, err, output)
	}
	return path, nil
}

// Command returns the example's command, not yet started. It inherits no
// variable, and its cache folder is a temporary one.
func Command(tb testing.TB, name string, env ...string) *exec.Cmd {
	tb.Helper()
	command := exec.Command(Build(tb, name))
	command.Dir = tb.TempDir()
	command.Env = append([]string{"XDG_CACHE_HOME=" + command.Dir}, env...)
	return command
}
