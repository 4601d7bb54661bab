package interop

import (
	"bufio"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

// terminal runs the mcpguard command with its own MCP_HOME.
type terminal struct {
	t    *testing.T
	home string
}

func (c terminal) run(wantExit int, args ...string) string {
	c.t.Helper()
	command := harness.Command(c.t, "mcpguard", "MCP_HOME="+c.home)
	command.Args = append(command.Args, args...)
	output, err := command.CombinedOutput()
	if command.ProcessState.ExitCode() != wantExit {
		c.t.Fatalf("mcpguard %q: %v, want exit %d\n%s", args, err, wantExit, output)
	}
	return string(output)
}

// login opens the URL that the command prints, and answers the pages.
func (c terminal) login(endpoint string, answers args) {
	c.t.Helper()
	command := harness.Command(c.t, "mcpguard", "MCP_HOME="+c.home)
	command.Args = append(command.Args, "login", endpoint, "--no-browser", "--timeout=1m")
	lines := bufio.NewScanner(mcptest.Must(command.StderrPipe()))
	mcptest.Equal(c.t, command.Start(), nil)
	c.t.Cleanup(func() { _ = command.Process.Kill() })
	var said string
	for lines.Scan() {
		said += lines.Text() + "\n"
		if strings.HasPrefix(lines.Text(), "http") {
			callback := mcptest.Must(url.Parse(lines.Text())).Query().Get("redirect_uri")
			back := mcptest.Must(harness.NewBrowser(answers).Visit(c.t.Context(), lines.Text(), callback))
			mcptest.Must(harness.LoopbackClient().Get(back.String())).Body.Close()
		}
	}
	if err := command.Wait(); err != nil {
		c.t.Fatalf("login: %v\n%s", err, said)
	}
}

func TestTheCommandLineSignsIn(t *testing.T) {
	allow := args{"username": "alice", "password": "any", "decision": "allow"}
	for name, start := range map[string]func(*testing.T) (endpoint, tool string, answers args){
		"at a provider": func(t *testing.T) (string, string, args) {
			return startExampleAt(t, "notes", startProvider(t, harness.ProviderConfig{})).URL, "whoami", allow
		},
		"through the proxy": func(t *testing.T) (string, string, args) {
			return startProxied(t, "notes", harness.ProviderConfig{}, withJWTs...).URL, "whoami", allow
		},
		"at the built-in server": func(t *testing.T) (string, string, args) { return startRows(t).URL, "list_rows", allowAs("alice") },
	} {
		t.Run(name, func(t *testing.T) {
			endpoint, tool, answers := start(t)
			c := terminal{t, t.TempDir()}
			mcptest.Contains(t, c.run(0, "doctor", endpoint), "S256 is offered", "No fault found")
			mcptest.Contains(t, c.run(1, "call", endpoint, tool), "mcpguard login")
			c.login(endpoint, answers)
			c.run(0, "call", endpoint, tool)

			file := idp.LoginFile{Path: filepath.Join(c.home, "config.json"), HTTP: harness.LoopbackClient()}
			mcptest.Must(file.Update(t.Context(), func(stored idp.Login, err error) (idp.Login, error) {
				stored.AccessToken = "" // The next call must refresh the token.
				return stored, err
			}))
			c.run(0, "call", endpoint, tool)

			refreshed := mcptest.Must(file.Read())
			mcptest.Contains(t, c.run(0, "logout"), "revoked and removed")
			_, err := os.Stat(file.Path)
			mcptest.Equal(t, os.IsNotExist(err), true)
			refreshed.AccessToken = ""
			mcptest.Must(file.Update(t.Context(), func(idp.Login, error) (idp.Login, error) { return refreshed, nil }))
			mcptest.Contains(t, c.run(1, "call", endpoint, tool), "invalid_grant")
		})
	}
}
