package harness

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"
)

const suiteFolder = "node_modules/@modelcontextprotocol/conformance"

// Status is how a check of the conformance suite ended.
type Status string

// These statuses judge the server. The suite also reports INFO and SKIPPED.
const (
	Success Status = "SUCCESS"
	Warning Status = "WARNING"
	Failure Status = "FAILURE"
)

// Check is one finding of a scenario. Several may share an ID and a name.
type Check struct {
	ID, Name     string
	Status       Status
	ErrorMessage string
}

// Scenarios holds each scenario's checks, by its name.
type Scenarios map[string][]Check

// SuiteVersion returns the version of the installed conformance suite.
func SuiteVersion(tb testing.TB) string {
	tb.Helper()
	var manifest struct{ Version string }
	readJSON(tb, filepath.Join("js", suiteFolder, "package.json"), &manifest)
	return manifest.Version
}

var (
	announcedScenarios = regexp.MustCompile(`\((\d+) scenarios\)`)
	resultsFolder      = regexp.MustCompile(`^server-(.+)-\d{4}-\d\d-\d\dT`)
)

// RunServerSuite runs the server scenarios of a protocol version, scored or not, against endpoint.
func RunServerSuite(tb testing.TB, endpoint, version string) Scenarios {
	tb.Helper()
	ctx, cancel := context.WithTimeout(tb.Context(), 3*time.Minute)
	defer cancel()
	results := tb.TempDir()
	// The suite exits with 1 for both a failed check and a crash, so a complete run is recognized by its number of results.
	output, exit := Node(ctx, tb, suiteFolder+"/dist/index.js", "server",
		"--url", endpoint, "--requirements", version, "--output-dir", results).CombinedOutput()
	folders, err := os.ReadDir(results)
	if err != nil {
		tb.Fatal(err)
	}
	scenarios := Scenarios{}
	for _, folder := range folders {
		if name := resultsFolder.FindStringSubmatch(folder.Name()); name != nil {
			var checks []Check
			readJSON(tb, filepath.Join(results, folder.Name(), "checks.json"), &checks)
			scenarios[name[1]] = checks
		}
	}
	if announced := announcedScenarios.FindSubmatch(output); announced == nil || string(announced[1]) != strconv.Itoa(len(scenarios)) {
		tb.Fatalf("the suite ended after %d scenarios: %v\n%s", len(scenarios), exit, output)
	}
	return scenarios
}

func readJSON[T any](tb testing.TB, path string, into *T) {
	tb.Helper()
	text, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(text, into)
	}
	if err != nil {
		tb.Fatal(err)
	}
}
