//go:build unix

package interop

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

var databaseServers = map[string]func(testing.TB) *harness.Database{"postgres": harness.StartPostgres, "redis": harness.StartRedis}

// eachSharedStore runs test with the URL of a new store of each kind that processes can share.
func eachSharedStore(t *testing.T, test func(t *testing.T, store string)) {
	t.Run("sqlite", func(t *testing.T) { test(t, "sqlite:"+filepath.Join(t.TempDir(), "shared.db")) })
	for name, start := range databaseServers {
		t.Run(name, func(t *testing.T) { test(t, start(t).URL) })
	}
}

// startReplicas runs two processes of example on store, behind relay.
func startReplicas(t *testing.T, relay *harness.Relay, example, store string, env ...string) (replicas [2]*harness.Process) {
	t.Helper()
	for i := range replicas {
		replicas[i] = harness.Start(t, example, append(env, "MCP_STATE_URL="+store, "MCP_PUBLIC_URL="+relay.URL)...)
		relay.Add(replicas[i].Base)
	}
	return replicas
}

// toolText makes exactly one request, so that no retry hides a failure. Anything but success is an error.
func toolText(ctx context.Context, c mcpclient.Client, tool string, arguments args) (string, error) {
	answer, err := c.Call(ctx, mcp.MethodToolsCall, args{"name": tool, "arguments": arguments})
	if err != nil {
		return "", err
	}
	var result struct {
		IsError bool
		Content []struct{ Text string }
	}
	if answer.Status != http.StatusOK || json.Unmarshal(answer.Result, &result) != nil || result.IsError || len(result.Content) != 1 {
		return "", fmt.Errorf("%s: status %d: %s", tool, answer.Status, answer.Body)
	}
	return result.Content[0].Text, nil
}

// storedNotes returns all of the caller's notes.
func storedNotes(ctx context.Context, c mcpclient.Client, pageSize int) (map[string]string, error) {
	const maxPages = 100
	notes := map[string]string{}
	cursor := ""
	for range maxPages {
		text, err := toolText(ctx, c, "note_list", args{"cursor": cursor, "limit": pageSize})
		if err != nil {
			return nil, err
		}
		var page struct {
			Items      []struct{ Key, Value string }
			NextCursor string
		}
		if err := json.Unmarshal([]byte(text), &page); err != nil {
			return nil, err
		}
		for _, item := range page.Items {
			notes[item.Key] = item.Value
		}
		cursor = page.NextCursor
		if cursor == "" {
			return notes, nil
		}
	}
	return nil, fmt.Errorf("the list has more than %d pages", maxPages)
}

// wantOnBoth calls a tool twice, so that a relay sends one call to each replica.
func wantOnBoth(t *testing.T, c mcpclient.Client, status int, tool string, arguments args) {
	t.Helper()
	for range 2 {
		answer, err := c.Call(t.Context(), mcp.MethodToolsCall, args{"name": tool, "arguments": arguments})
		if err != nil {
			t.Fatal(err)
		}
		if answer.Status != status || status == http.StatusOK && answer.Error != nil {
			t.Errorf("%s: %d %s, want %d", tool, answer.Status, answer.Body, status)
		}
	}
}

var appAdmin = guardtest.Caller{Tenant: "acme", Scopes: []string{"admin"}}

// newAppKey creates app on the platform example, and returns a key for it.
func newAppKey(t *testing.T, admin mcpclient.Client, app string) string {
	t.Helper()
	holds(t, app)(toolText(t.Context(), admin, "create_app", args{"app": app}))
	text, err := toolText(t.Context(), admin, "create_app_key", args{"app": app})
	var created struct{ Key string }
	if err != nil || json.Unmarshal([]byte(text), &created) != nil || created.Key == "" {
		t.Fatalf("no key in %q: %v", text, err)
	}
	return created.Key
}
