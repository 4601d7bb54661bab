//go:build unix

package harness

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Database is a PostgreSQL or Redis server that belongs to one test, which may therefore break it.
type Database struct {
	// URL is for MCP_STATE_URL, and stays the same after Kill and Start.
	URL string

	tb      testing.TB
	dir     string
	command func() *exec.Cmd
	process *os.Process
	exited  chan struct{}
}

func startDatabase(tb testing.TB, url, dir string, command func() *exec.Cmd) *Database {
	tb.Helper()
	d := &Database{URL: url, tb: tb, dir: dir, command: command}
	tb.Cleanup(d.shutDown)
	d.Start()
	return d
}

// Start runs the server on its existing files, and returns when it has recovered.
func (d *Database) Start() {
	d.tb.Helper()
	path := filepath.Join(d.dir, "log")
	d.launch(path)
	Await(d.tb, patience, func() error {
		ended := !d.running()
		log, err := os.ReadFile(path)
		switch {
		case err != nil:
			return err
		case ended && bytes.Contains(log, []byte("still in use")):
			// PostgreSQL's killed workers have yet to let go of its shared memory.
			d.launch(path)
		case ended:
			d.tb.Fatalf("the database ended:\n%s", log)
		case bytes.Contains(bytes.ToLower(log), []byte("ready to accept connections")):
			return nil
		}
		return fmt.Errorf("the database is not ready:\n%s", log)
	})
}

func (d *Database) launch(logPath string) {
	d.tb.Helper()
	log, err := os.Create(logPath)
	if err != nil {
		d.tb.Fatal(err)
	}
	defer log.Close()
	command := d.command()
	exited := make(chan struct{})
	command.Stdout = log
	command.Stderr = log
	if err := command.Start(); err != nil {
		d.tb.Fatal(err)
	}
	d.process = command.Process
	d.exited = exited
	go func() {
		_ = command.Wait() // Tests kill the server, so an error is expected.
		close(exited)
	}()
}

// Kill ends the server and its workers with SIGKILL.
func (d *Database) Kill() {
	d.signal(syscall.SIGKILL)
	<-d.exited
}

// Freeze stops the server and its workers. Connections stay open, and get no answer.
func (d *Database) Freeze() { d.signal(syscall.SIGSTOP) }

// Thaw undoes Freeze.
func (d *Database) Thaw() { d.signal(syscall.SIGCONT) }

func (d *Database) running() bool {
	select {
	case <-d.exited:
		return false
	default:
		return d.process != nil
	}
}

// signal finds the workers by their parent, since each of PostgreSQL's has a process group of its own.
func (d *Database) signal(signal syscall.Signal) {
	if !d.running() {
		return
	}
	// A stopped server neither starts nor reaps workers, so their process IDs cannot be reused meanwhile.
	_ = d.process.Signal(syscall.SIGSTOP)
	table, err := exec.Command("ps", "-A", "-o", "pid=", "-o", "ppid=").Output()
	if err != nil {
		d.tb.Errorf("list the database's workers: %v", err)
	}
	for line := range strings.Lines(string(table)) {
		var pid, parent int
		if _, err := fmt.Sscan(line, &pid, &parent); err == nil && parent == d.process.Pid {
			_ = syscall.Kill(pid, signal) // It may have ended already.
		}
	}
	_ = d.process.Signal(signal)
}

// shutDown tries an interrupt before it kills, because a killed PostgreSQL leaves its shared memory behind.
func (d *Database) shutDown() {
	if !d.running() {
		return
	}
	d.Thaw()
	_ = d.process.Signal(os.Interrupt)
	select {
	case <-d.exited:
	case <-time.After(10 * time.Second):
		d.Kill()
	}
}

// needProgram looks on PATH and then in the folders that match pattern. Without
// the program the test is skipped, or fails if CI is true.
func needProgram(tb testing.TB, name, pattern, debianPackage string) string {
	tb.Helper()
	if path, err := exec.LookPath(name); err == nil {
		return path
	}
	if found, _ := filepath.Glob(filepath.Join(pattern, name)); len(found) > 0 {
		return found[len(found)-1]
	}
	const hint = "put %s on PATH, or run `apt-get install %s`"
	if os.Getenv("CI") == "true" {
		tb.Fatalf(hint, name, debianPackage)
	}
	tb.Skipf(hint, name, debianPackage)
	return ""
}
