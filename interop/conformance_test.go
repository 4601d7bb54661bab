package interop

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestAuthorizationConformance(t *testing.T) {
	// The suite exits with 0 on a warning or a skipped check too.
	want := map[string]string{
		"authorization-server-metadata":      "SUCCESS",
		"authorization-server-metadata-cimd": "SUCCESS",
		"authorization-code-grant":           "SUCCESS",
	}
	if got := readChecks(t, runConformance(t, startRows(t))); !maps.Equal(got, want) {
		t.Errorf("checks = %v, want %v", got, want)
	}
}

// runConformance runs the suite, signs in at the URL that it prints, and returns the folder of results.
func runConformance(t *testing.T, rows *harness.Process) string {
	port := harness.FreePort(t)
	results := t.TempDir()
	// The suite never sends a secret to a server that also takes public clients.
	app := registerApp(t, rows, "http://127.0.0.1:"+port+"/callback", "none")
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	command := harness.Node(ctx, t, "node_modules/@modelcontextprotocol/conformance/dist/index.js", "authorization",
		"--url", rows.Base, "--resource", rows.URL, "--client-id="+app.ID, "--port", port, "--output-dir", results)
	var printed, log bytes.Buffer
	command.Stderr = &log
	stdout, err := command.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	var start string
	for lines := bufio.NewScanner(io.TeeReader(stdout, &printed)); lines.Scan(); {
		// The suite prints the URL first, and listens for the redirect after.
		if line := lines.Text(); strings.HasPrefix(line, rows.Base+"/oauth/authorize?") {
			start = line
		} else if strings.HasPrefix(line, "Callback server started") {
			if err := deliverCode(ctx, start, app.callback); err != nil {
				t.Error(err)
				cancel()
			}
		}
	}
	if err := command.Wait(); err != nil {
		t.Fatalf("the suite: %v\n%s%s", err, &printed, &log)
	}
	return results
}

func deliverCode(ctx context.Context, start, callback string) error {
	arrived, err := harness.NewBrowser(allowAs("alice")).Visit(ctx, start, callback)
	if err != nil {
		return err
	}
	response, err := harness.LoopbackClient().Get(arrived.String())
	if err != nil {
		return err
	}
	return response.Body.Close()
}

// readChecks returns each check's status by its ID.
func readChecks(t *testing.T, results string) map[string]string {
	statuses := map[string]string{}
	folder := os.DirFS(results)
	err := fs.WalkDir(folder, ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Base(path) != "checks.json" {
			return err
		}
		text, err := fs.ReadFile(folder, path)
		if err != nil {
			return err
		}
		var checks []struct{ ID, Status string }
		err = json.Unmarshal(text, &checks)
		for _, check := range checks {
			statuses[check.ID] = check.Status
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return statuses
}
