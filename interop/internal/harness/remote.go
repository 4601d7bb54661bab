package harness

import (
	"bufio"
	"encoding/json"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Remote is mcp-remote, the bridge from stdio to a remote server, with its config folder and its user.
type Remote struct {
	// Browser opens what mcp-remote asks it to.
	Browser *Browser

	tb        testing.TB
	dir, port string
	arguments []string
	opened    chan string
}

// NewRemote prepares mcp-remote for endpoint. Its user fills in forms with answers.
func NewRemote(tb testing.TB, endpoint string, answers map[string]any, flags ...string) *Remote {
	tb.Helper()
	// Without an explicit port, mcp-remote would probe whatever listens on the ports near its default.
	port := FreePort(tb)
	arguments := []string{"--import", "./confine.js", "node_modules/mcp-remote/dist/proxy.js", endpoint, port}
	return &Remote{
		Browser:   NewBrowser(answers),
		tb:        tb,
		dir:       tb.TempDir(),
		port:      port,
		arguments: append(arguments, flags...),
		opened:    make(chan string),
	}
}

// Command returns mcp-remote's command, not yet started.
func (r *Remote) Command() *exec.Cmd {
	r.tb.Helper()
	ctx := r.tb.Context()
	command := Node(ctx, r.tb, r.arguments...)
	log, err := os.Create(filepath.Join(r.tb.TempDir(), "stderr"))
	if err != nil {
		r.tb.Fatal(err)
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		r.tb.Fatal(err)
	}
	command.Env = append(command.Env, "MCP_REMOTE_CONFIG_DIR="+r.dir, "HOME="+r.dir)
	command.Stderr = log
	command.ExtraFiles = []*os.File{writer}
	go func() {
		for lines := bufio.NewScanner(reader); lines.Scan(); {
			select {
			case r.opened <- lines.Text():
			case <-ctx.Done():
				return
			}
		}
	}()
	r.tb.Cleanup(func() {
		_ = writer.Close()
		_ = reader.Close()
		_ = log.Close()
		if r.tb.Failed() {
			text, _ := os.ReadFile(log.Name())
			r.tb.Logf("mcp-remote logged:\n%s", text)
		}
	})
	return command
}

// Attend runs action, and signs in whenever mcp-remote opens the browser meanwhile.
func (r *Remote) Attend(action func()) {
	r.tb.Helper()
	done := make(chan struct{})
	go func() {
		defer close(done)
		action()
	}()
	deadline := time.After(patience)
	for {
		select {
		case <-done:
			return
		case start := <-r.opened:
			r.signIn(start)
		case <-deadline:
			r.tb.Fatalf("mcp-remote gave no answer after the sign-ins %q", r.Browser.SignIns)
		}
	}
}

func (r *Remote) signIn(start string) {
	r.tb.Helper()
	arrived, err := r.Browser.Visit(r.tb.Context(), start, "http://localhost:"+r.port+"/oauth/callback")
	if err != nil {
		r.tb.Fatal(err)
	}
	callback := url.URL{Scheme: "http", Host: "127.0.0.1:" + r.port, Path: arrived.Path, RawQuery: arrived.RawQuery}
	// Once connected, mcp-remote opens the browser before it listens for the callback, so this retries.
	Await(r.tb, patience, func() error {
		response, err := LoopbackClient().Get(callback.String())
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			r.tb.Fatalf("GET %s: %s", &callback, response.Status)
		}
		return nil
	})
}

// Saved returns the registration and the tokens in the config folder.
func (r *Remote) Saved() Saved {
	r.tb.Helper()
	return Saved{Client: r.read("client_info.json"), Tokens: r.read("tokens.json")}
}

func (r *Remote) read(name string) (fields map[string]any) {
	r.tb.Helper()
	paths, err := filepath.Glob(filepath.Join(r.dir, "*", "*_"+name))
	if err != nil || len(paths) != 1 {
		r.tb.Fatalf("mcp-remote saved %q, %v; want one %s", paths, err, name)
	}
	text, err := os.ReadFile(paths[0])
	if err == nil {
		err = json.Unmarshal(text, &fields)
	}
	if err != nil {
		r.tb.Fatal(err)
	}
	return fields
}
