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

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/interop/internal/fixture"
	"github.com/mcpguard-go/mcpguard/interop/internal/fixturedata"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
	"github.com/mcpguard-go/mcpguard/interop/internal/sdkfixture"
	"github.com/mcpguard-go/mcpguard/sdkguard"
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
	// The runs are not parallel, since the suite waits only half a second for some answers.
	for _, library := range []struct {
		name    string
		bare    func(t *testing.T, version string) (endpoint string)
		guarded func(t *testing.T) *guardtest.Server
	}{
		{"mcp-go", serveBareFixture, serveGuardedFixture},
		{"go-sdk", serveBareSDKFixture, serveGuardedSDKFixture},
	} {
		for _, version := range versions {
			t.Run(library.name+"/"+version, func(t *testing.T) {
				bare := harness.RunServerSuite(t, library.bare(t, version), version)
				s := library.guarded(t)
				wantTokenAndScopeRequired(t, s)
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
				documented(t, fmt.Sprintf("| %s | %s | Bare | %s |", library.name, version, summarize(bare)))
				documented(t, fmt.Sprintf("| %s | %s | Guarded | %s |", library.name, version, summarize(guarded)))
				logFaults(t, "bare", bare)
				logFaults(t, "guarded", guarded)
			})
		}
	}
}

func serveBareFixture(t *testing.T, _ string) string {
	f := fixture.New()
	f.AddBare()
	s := httptest.NewServer(server.NewStreamableHTTPServer(f.Server, append(f.HTTPOptions, server.WithStateful(true))...))
	t.Cleanup(s.Close)
	return s.URL + "/mcp"
}

func serveGuardedFixture(t *testing.T) *guardtest.Server {
	f := fixture.New()
	s := guardtest.NewServer(t, f.Server, mcpguard.Config{HTTP: mcpguard.HTTPConfig{ServerOptions: f.HTTPOptions}})
	f.AddGuarded(s.Guard)
	return s
}

// serveBareSDKFixture gives the SDK's handler its best options for version. It needs an event
// store to resume the streams of 2025-11-25, and it serves 2026-07-28 only when it is stateless.
func serveBareSDKFixture(t *testing.T, version string) string {
	f := sdkfixture.New()
	f.AddBare()
	options := &sdk.StreamableHTTPOptions{EventStore: sdk.NewMemoryEventStore(nil)}
	if version == mcp.ProtocolVersion20260728 {
		options = &sdk.StreamableHTTPOptions{Stateless: true, PropagateRequestCancellation: true}
	}
	s := httptest.NewServer(sdk.NewStreamableHTTPHandler(func(*http.Request) *sdk.Server { return f.Server }, options))
	t.Cleanup(s.Close)
	return s.URL + "/mcp"
}

func serveGuardedSDKFixture(t *testing.T) *guardtest.Server {
	f := sdkfixture.New()
	s, guard := guardtest.Serve(t, sdkguard.New, f.Server, mcpguard.Config{})
	guard.SetEventStore(sdk.NewMemoryEventStore(nil))
	f.AddGuarded(guard)
	return s
}

// wantTokenAndScopeRequired checks that the guard is in force, without which the comparison would prove nothing.
func wantTokenAndScopeRequired(t *testing.T, s *guardtest.Server) {
	t.Helper()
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
			losses = append(losses, fmt.Sprintf("%s (%s) is %v bare and %v guarded", check.ID, check.Name, statusesOf(check, bare), statusesOf(check, guarded)))
		}
	}
	slices.Sort(losses)
	return slices.Compact(losses)
}

// statusesOf returns the status of each occurrence of check.
func statusesOf(check harness.Check, checks []harness.Check) (statuses []harness.Status) {
	for _, c := range checks {
		if c.ID == check.ID && c.Name == check.Name {
			statuses = append(statuses, c.Status)
		}
	}
	return statuses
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
