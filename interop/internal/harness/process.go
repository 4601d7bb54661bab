package harness

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"
)

const (
	// The guard logs this, at the info level, once it listens and handles signals.
	readyLine = "serving MCP over HTTP"
	patience  = time.Minute
)

// Process is an example that serves HTTP on loopback.
type Process struct {
	// Base is the server's base URL, and URL its endpoint. Both stay the same after a restart.
	Base, URL string

	tb      testing.TB
	command *exec.Cmd
	exited  chan struct{}
	exitErr error
}

// Start runs examples/name on a free port, with env added to what Command
// gives, and returns when it is ready. The process is killed when the test ends.
func Start(tb testing.TB, name string, env ...string) *Process {
	tb.Helper()
	// Building comes first, so that the port is not left free for long.
	Build(tb, name)
	return StartOn(tb, FreePort(tb), name, env...)
}

// StartOn is Start on a given port, for settings that must name the server's own URL.
func StartOn(tb testing.TB, port, name string, env ...string) *Process {
	tb.Helper()
	return startOn(tb, port, Command(tb, name, env...))
}

func startOn(tb testing.TB, port string, command *exec.Cmd) *Process {
	tb.Helper()
	command.Env = append(command.Env, "MCP_HTTP_PORT="+port)
	base := "http://127.0.0.1:" + port
	p := &Process{Base: base, URL: base + "/mcp", tb: tb}
	p.start(command)
	return p
}

// FreePort returns a loopback port that is free now. Call Build first, so that the port is not left free for long.
func FreePort(tb testing.TB) string {
	tb.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	defer listener.Close()
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
}

func (p *Process) start(command *exec.Cmd) {
	p.tb.Helper()
	// Output goes to a file, since a copy from a pipe could still be incomplete when the ready line is logged.
	stdout, err := os.Create(filepath.Join(command.Dir, "stdout"))
	if err != nil {
		p.tb.Fatal(err)
	}
	defer stdout.Close()
	ready := make(chan struct{})
	exited := make(chan struct{})
	log := &watchedLog{onReady: sync.OnceFunc(func() { close(ready) })}
	command.Stdout = stdout
	command.Stderr = log
	if err := command.Start(); err != nil {
		p.tb.Fatal(err)
	}
	p.command = command
	p.exited = exited
	go func() {
		p.exitErr = command.Wait()
		close(exited)
	}()
	p.tb.Cleanup(func() {
		_ = command.Process.Kill() // It may have ended already.
		<-exited
		if p.tb.Failed() || bytes.Contains(log.text, []byte("WARNING: DATA RACE")) {
			p.tb.Errorf("%s logged:\n%s", filepath.Base(command.Path), log.text)
		}
	})
	select {
	case <-ready:
	case <-exited:
		p.tb.Fatalf("the server ended before it was ready: %v", p.exitErr)
	case <-time.After(patience):
		p.tb.Fatal("the server did not get ready")
	}
}

// Dir returns the process's working folder, which is also its cache folder.
func (p *Process) Dir() string { return p.command.Dir }

// Stdout returns what the process has printed since it last started.
func (p *Process) Stdout() string {
	p.tb.Helper()
	text, err := os.ReadFile(filepath.Join(p.command.Dir, "stdout"))
	if err != nil {
		p.tb.Fatal(err)
	}
	return string(text)
}

// Stop sends signal, waits for the process to end, and returns nil if its status was 0.
func (p *Process) Stop(signal os.Signal) error {
	p.tb.Helper()
	_ = p.command.Process.Signal(signal) // It may have ended already.
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.tb.Fatalf("the server outlived the signal %q", signal)
	}
	return p.exitErr
}

// Restart kills the process, as a crash would, and starts it again with the same port, variables and files.
func (p *Process) Restart() {
	p.tb.Helper()
	_ = p.Stop(os.Kill)
	p.startAgain(p.command.Path)
}

func (p *Process) startAgain(path string) {
	p.tb.Helper()
	next := exec.Command(path)
	next.Dir = p.command.Dir
	next.Env = p.command.Env
	p.start(next)
}

// watchedLog keeps stderr. Read text only after the process has ended.
type watchedLog struct {
	text    []byte
	onReady func()
}

func (l *watchedLog) Write(data []byte) (int, error) {
	from := max(0, len(l.text)-len(readyLine))
	l.text = append(l.text, data...)
	if bytes.Contains(l.text[from:], []byte(readyLine)) {
		l.onReady()
	}
	return len(data), nil
}
