package sqlite

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"testing"

	"github.com/mcpguard-go/mcpguard/state"
)

const (
	childFileVariable = "MCPGUARD_TEST_CHILD_FILE"
	updatesPerChild   = 100
)

func TestWritesOfConcurrentProcessesSurviveAKill(t *testing.T) {
	if path := os.Getenv(childFileVariable); path != "" {
		countAndWait(t, path)
		return
	}
	path := newPath(t)
	children := []*child{startChild(t, path), startChild(t, path)}
	for _, c := range children {
		c.expect(t, "ready")
	}
	for _, c := range children {
		_, err := io.WriteString(c.input, "\n")
		must(t, err)
	}
	for _, c := range children {
		c.expect(t, "written")
	}
	for _, c := range children {
		c.kill()
	}

	var count int
	must(t, viewOf(t, openFile(t, path)).Get(t.Context(), "count", &count))
	if want := len(children) * updatesPerChild; count != want {
		t.Errorf("count = %d, want %d", count, want)
	}
}

// countAndWait is the child's part. It is killed with its store still open.
func countAndWait(t *testing.T, path string) {
	input := bufio.NewScanner(os.Stdin)
	fmt.Println("ready")
	input.Scan()
	view := viewOf(t, openFile(t, path))
	var group sync.WaitGroup
	for range updatesPerChild {
		group.Go(func() {
			if _, err := state.Update(t.Context(), view, "count", func(n int, _ bool) (int, error) { return n + 1, nil }); err != nil {
				fmt.Println(err)
			}
		})
	}
	group.Wait()
	fmt.Println("written")
	input.Scan()
}

type child struct {
	process *exec.Cmd
	input   io.Writer
	output  *bufio.Reader
}

func startChild(t *testing.T, path string) *child {
	process := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$") //nolint:gosec // this test's own binary
	process.Env = append(os.Environ(), childFileVariable+"="+path)
	process.Stderr = os.Stderr
	input, err := process.StdinPipe()
	must(t, err)
	output, err := process.StdoutPipe()
	must(t, err)
	must(t, process.Start())
	c := &child{process, input, bufio.NewReader(output)}
	t.Cleanup(c.kill)
	return c
}

func (c *child) expect(t *testing.T, want string) {
	t.Helper()
	if line, err := c.output.ReadString('\n'); line != want+"\n" {
		rest, _ := c.output.Peek(c.output.Buffered())
		t.Fatalf("the child said %q, %v; want %q\n%s", line, err, want, rest)
	}
}

func (c *child) kill() {
	_ = c.process.Process.Kill()
	_ = c.process.Wait()
}
