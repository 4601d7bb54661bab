package interop

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/interop/internal/fixture"
	"github.com/mcpguard-go/mcpguard/interop/internal/fixturedata"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestServerConformance(t *testing.T) {
	harness.NeedNode(t)
	page, err := os.ReadFile("../docs/testing.md")
	if err != nil {
		t.Fatal(err)
	}
	documented := func(t *testing.T, text string) {
		t.Helper()
		if !strings.Contains(string(page), text) {
			t.Errorf("docs/testing.md lacks %q", text)
		}
	}
	documented(t, "`@modelcontextprotocol/conformance` "+harness.SuiteVersion(t))
	// One run at a time, since the suite gives some answers only half a second.
	for _, version := range []string{"2025-11-25", "2026-07-28"} {
		t.Run(version, func(t *testing.T) {
			bare := harness.RunServerSuite(t, serveBareFixture(t), version)
			s := serveGuardedFixture(t)
			token := s.Issuer.Token(guardtest.Caller{Tenant: "acme", Scopes: []string{fixturedata.Scope}})
			guarded := harness.RunServerSuite(t, harness.WithBearer(t, s.URL, token), version)

			// A broken fixture would leave nothing to compare.
			if passed := countChecks(bare, harness.Success); passed < 70 {
				t.Errorf("only %d checks pass bare", passed)
			}
			for _, name := range slices.Sorted(maps.Keys(bare)) {
				for _, loss := range lostChecks(bare[name], guarded[name]) {
					t.Errorf("%s: %s", name, loss)
				}
			}
			documented(t, fmt.Sprintf("| %s | Bare | %s |", version, summarize(bare)))
			documented(t, fmt.Sprintf("| %s | Guarded | %s |", version, summarize(guarded)))
			logFaults(t, "bare", bare)
			logFaults(t, "guarded", guarded)
		})
	}
}

func serveBareFixture(t *testing.T) string {
	f := fixture.New()
	f.AddBare()
	s := httptest.NewServer(server.NewStreamableHTTPServer(f.Server, append(f.HTTPOptions, server.WithStateful(true))...))
	t.Cleanup(s.Close)
	return s.URL + "/mcp"
}

// serveGuardedFixture also makes sure that the server asks for a token and for the scope.
func serveGuardedFixture(t *testing.T) *guardtest.Server {
	f := fixture.New()
	s := guardtest.NewServer(t, f.Server, mcpguard.Config{HTTP: mcpguard.HTTPConfig{ServerOptions: f.HTTPOptions}})
	f.AddGuarded(s.Guard)
	const call = `{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "test_simple_text"}}`
	unscoped := harness.WithBearer(t, s.URL, s.Issuer.Token(guardtest.Caller{Tenant: "acme"}))
	for endpoint, want := range map[string]int{s.URL: http.StatusUnauthorized, unscoped: http.StatusForbidden} {
		response, err := harness.LoopbackClient().Post(endpoint, "application/json", strings.NewReader(call))
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		if response.StatusCode != want {
			t.Errorf("status = %d, want %d", response.StatusCode, want)
		}
	}
	return s
}

// lostChecks names each check of a scenario that passes less often guarded, or that only the guard makes fail or warn.
func lostChecks(bare, guarded []harness.Check) (losses []string) {
	for _, check := range slices.Concat(bare, guarded) {
		same := func(checks []harness.Check, statuses ...harness.Status) int {
			return len(slices.DeleteFunc(slices.Clone(checks), func(c harness.Check) bool {
				return c.ID != check.ID || c.Name != check.Name || !slices.Contains(statuses, c.Status)
			}))
		}
		if same(guarded, harness.Success) < same(bare, harness.Success) ||
			same(guarded, harness.Failure) > same(bare, harness.Failure) ||
			same(guarded, harness.Failure, harness.Warning) > same(bare, harness.Failure, harness.Warning) {
			losses = append(losses, fmt.Sprintf("%s (%s) is worse guarded", check.ID, check.Name))
		}
	}
	slices.Sort(losses)
	return slices.Compact(losses)
}

func countChecks(scenarios harness.Scenarios, status harness.Status) (count int) {
	for _, check := range slices.Concat(slices.Collect(maps.Values(scenarios))...) {
		if check.Status == status {
			count++
		}
	}
	return count
}

// summarize returns a run's cells in the table of docs/testing.md.
func summarize(scenarios harness.Scenarios) string {
	clean := 0
	for _, checks := range scenarios {
		if !slices.ContainsFunc(checks, func(c harness.Check) bool { return c.Status == harness.Failure }) {
			clean++
		}
	}
	return fmt.Sprintf("%d of %d | %d | %d | %d", clean, len(scenarios),
		countChecks(scenarios, harness.Success), countChecks(scenarios, harness.Failure), countChecks(scenarios, harness.Warning))
}

func logFaults(t *testing.T, run string, scenarios harness.Scenarios) {
	for _, name := range slices.Sorted(maps.Keys(scenarios)) {
		for _, check := range scenarios[name] {
			if check.Status == harness.Failure || check.Status == harness.Warning {
				t.Logf("%s: %s: %s %s: %.300s", run, name, check.Status, check.ID, check.ErrorMessage)
			}
		}
	}
}
