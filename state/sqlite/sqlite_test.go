package sqlite

import (
	"context"
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/state/statetest"
	"github.com/mcpguard-go/mcpguard/tenant"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPath(t *testing.T) string { return filepath.Join(t.TempDir(), "state.db") }

func openFile(t *testing.T, path string) *store {
	t.Helper()
	opened, err := state.Open(t.Context(), "sqlite:"+path)
	must(t, err)
	t.Cleanup(func() { must(t, opened.Close()) })
	return opened.(*store)
}

func viewOf(t *testing.T, s state.Store) state.View {
	return state.For(tenant.NewContext(state.NewContext(t.Context(), s), "acme"))
}

func wantRows(t *testing.T, s *store, want int) {
	t.Helper()
	var got int
	must(t, s.readers.QueryRowContext(t.Context(), "SELECT count(*) FROM records").Scan(&got))
	if got != want {
		t.Errorf("the table has %d rows, want %d", got, want)
	}
}

func TestContract(t *testing.T) {
	path := newPath(t)
	statetest.Run(t, func(t *testing.T) state.Store { return openFile(t, path) })
	wantRows(t, openFile(t, path), 0)
}

func TestPathsAndModes(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs Unix file names and modes")
	}
	root := t.TempDir()
	t.Chdir(root)
	must(t, os.WriteFile("restored.db", nil, 0o600))
	must(t, os.Chmod("restored.db", 0o644)) //nolint:gosec // the mode to be mended
	for written, path := range map[string]string{
		"new/dir/a.db":        "new/dir/a.db",
		"//b.db":              "b.db",
		"//" + root + "/c.db": "c.db",
		"a b?c=d#e%20f%.db":   "a b?c=d#e%20f%.db",
		"restored.db":         "restored.db",
	} {
		must(t, viewOf(t, openFile(t, written)).Set(t.Context(), "k", 1))
		for _, suffix := range []string{"", "-wal", "-shm"} {
			wantMode(t, path+suffix, 0o600)
		}
	}
	wantMode(t, "new/dir", 0o700)
}

func wantMode(t *testing.T, path string, want os.FileMode) {
	t.Helper()
	info, err := os.Stat(path)
	must(t, err)
	if got := info.Mode().Perm(); got != want {
		t.Errorf("%s has mode %v, want %v", path, got, want)
	}
}

func TestRefusals(t *testing.T) {
	newer := newPath(t)
	foreign := newPath(t)
	text := newPath(t)
	_, err := openFile(t, newer).writer.ExecContext(t.Context(), "PRAGMA user_version = 99")
	must(t, err)
	db, err := sql.Open("sqlite", foreign)
	must(t, err)
	_, err = db.ExecContext(t.Context(), "CREATE TABLE theirs (x)")
	must(t, err)
	must(t, db.Close())
	must(t, os.WriteFile(text, []byte(strings.Repeat("text ", 100)), 0o600))

	for path, want := range map[string]string{
		newer:       "schema version 99, newer",
		foreign:     "another program",
		text:        "not a database",
		t.TempDir(): "not a regular file",
		"":          "names no file",
		":memory:":  `"memory:"`,
	} {
		if _, err := state.Open(t.Context(), "sqlite:"+path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", path, err, want)
		}
	}
}

func TestConcurrentFirstOpen(t *testing.T) {
	for range 5 {
		path := newPath(t)
		var group sync.WaitGroup
		for range 8 {
			group.Go(func() {
				opened, err := state.Open(t.Context(), "sqlite:"+path)
				if err == nil {
					err = opened.Close()
				}
				if err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
	}
}

func TestCursorSurvivesARestart(t *testing.T) {
	ctx := t.Context()
	path := newPath(t)
	before := openFile(t, path)
	must(t, viewOf(t, before).SetMany(ctx, map[string]any{"a": 1, "b": 2}))
	page, err := viewOf(t, before).List(ctx, "", "", 1)
	must(t, err)
	must(t, before.Close())

	page, err = viewOf(t, openFile(t, path)).List(ctx, "", page.NextCursor, 1)
	if err != nil || len(page.Items) != 1 || page.Items[0].Key != "b" || page.NextCursor != "" {
		t.Errorf("got %+v, %v; want a last page with b", page, err)
	}
}

func TestExpiredRowsAreRemovedInBatches(t *testing.T) {
	s := openFile(t, newPath(t))
	ctx := clock.NewContext(t.Context(), new(clock.Clock))
	values := map[string]any{}
	for i := range sweepRows + 1 {
		values[fmt.Sprint(i)] = i
	}
	must(t, viewOf(t, s).SetMany(ctx, values, state.TTL(time.Hour)))
	must(t, viewOf(t, s).Set(ctx, "later", 1, state.TTL(3*time.Hour)))
	must(t, viewOf(t, s).Set(ctx, "stays", 1))
	clock.From(ctx).Advance(2 * time.Hour)
	for _, left := range []int{3, 2} {
		if more, err := s.removeExpired(ctx); err != nil || more != (left == 3) {
			t.Errorf("with %d rows left: more = %v, %v", left, more, err)
		}
		wantRows(t, s, left)
	}
}

func TestQueriesUseAnIndex(t *testing.T) {
	s := openFile(t, newPath(t))
	for _, query := range []string{getQuery, listQuery, sweepQuery} {
		if plan := queryPlan(t, s, query); strings.Contains(plan, "SCAN") || strings.Contains(plan, "TEMP B-TREE") {
			t.Errorf("%s\nhas the plan %s", query, plan)
		}
	}
}

func queryPlan(t *testing.T, s *store, query string) (plan string) {
	rows, err := s.writer.QueryContext(t.Context(), "EXPLAIN QUERY PLAN "+strings.ReplaceAll(query, "?", "1"))
	must(t, err)
	defer func() { must(t, rows.Close()) }()
	for rows.Next() {
		var step string
		must(t, rows.Scan(new(int), new(int), new(int), &step))
		plan += step + "; "
	}
	must(t, rows.Err())
	return plan
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	before := runtime.NumGoroutine()
	s := openFile(t, newPath(t))
	must(t, viewOf(t, s).Set(t.Context(), "k", 1))
	must(t, s.Close())
	// database/sql signals its goroutines but does not wait for them.
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
	defer cancel()
	for runtime.NumGoroutine() > before {
		if ctx.Err() != nil {
			t.Fatalf("%d goroutines after Close, %d before Open", runtime.NumGoroutine(), before)
		}
		runtime.Gosched()
	}
}
