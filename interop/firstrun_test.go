package interop

import (
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestPrintedCallsWorkInAShell(t *testing.T) {
	eachExample(t, func(t *testing.T, example string) {
		printed := harness.Start(t, example).Stdout()
		token := regexp.MustCompile(`(?m)^TOKEN=.*$`).FindString(printed)
		calls := regexp.MustCompile(`(?m)^curl .*$`).FindAllString(printed, -1)
		if len(calls) != 2 {
			t.Fatalf("want two calls in:\n%s", printed)
		}
		for i, wants := range [][]string{
			{"HTTP/1.1 200", `"text":"saved"`},
			{"HTTP/1.1 403", `error="insufficient_scope"`, `scope="team:blue:write"`},
		} {
			shell := exec.CommandContext(t.Context(), "sh", "-c", token+"\n"+calls[i])
			shell.Env = []string{"PATH=" + os.Getenv("PATH")} // No proxy settings.
			output, err := shell.CombinedOutput()
			for _, want := range wants {
				if err != nil || !strings.Contains(string(output), want) {
					t.Errorf("%s\ngave %s, %v; want %s", calls[i], output, err, want)
				}
			}
		}
	})
}

func TestPrintedSettingsConnectAClient(t *testing.T) {
	eachExample(t, func(t *testing.T, example string) {
		eachClient(t, func(t *testing.T, dial func(target) (*peer, error)) {
			useNotes(t, mustDial(t, dial, printedTarget(t, harness.Start(t, example))))
		})
	})
}

// printedTarget reads the settings for an MCP client that end the example's output.
func printedTarget(t *testing.T, notes *harness.Process) target {
	t.Helper()
	_, text, _ := strings.Cut(notes.Stdout(), "# Settings for an MCP client:")
	var settings struct {
		MCPServers map[string]struct {
			URL     string
			Headers map[string]string
		}
	}
	if err := json.Unmarshal([]byte(text), &settings); err != nil {
		t.Fatalf("settings %q: %v", text, err)
	}
	servers := slices.Collect(maps.Values(settings.MCPServers))
	if len(servers) != 1 {
		t.Fatalf("want one server in the settings %q", text)
	}
	server := servers[0]
	if server.URL != notes.URL {
		t.Fatalf("the settings name %q, want %q", server.URL, notes.URL)
	}
	return target{url: server.URL, token: strings.TrimPrefix(server.Headers["Authorization"], "Bearer ")}
}
