//go:build unix

package interop

import (
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestKillingTheServerLosesNoWrite(t *testing.T) {
	eachSharedStore(t, func(t *testing.T, store string) {
		notes, issuer := startExample(t, "notes", "MCP_STATE_URL="+store)
		crashDuringWrites(t, bearerAt(notes.URL, issuer.Token(editor)), func() { _ = notes.Stop(os.Kill) }, notes.Restart)
	})
}

func TestKillingTheDatabaseLosesNoWrite(t *testing.T) {
	for name, start := range databaseServers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			database := start(t)
			notes, issuer := startExample(t, "notes", "MCP_STATE_URL="+database.URL)
			crashDuringWrites(t, bearerAt(notes.URL, issuer.Token(editor)), database.Kill, database.Start)
		})
	}
}

// crashDuringWrites calls kill several times during writes. After each restart, it checks that every acknowledged write is stored.
func crashDuringWrites(t *testing.T, c mcpclient.Client, kill, restart func()) {
	const crashes, writers, writesBeforeCrash, maxWritesEach = 3, 4, 150, 5000
	var acknowledged sync.Map
	var count atomic.Int64
	for crash := range crashes {
		var killed atomic.Bool
		var done sync.WaitGroup
		defer done.Wait() // No writer may report after the test has ended.
		enough := count.Load() + writesBeforeCrash
		for writer := range writers {
			done.Go(func() {
				for n := range maxWritesEach {
					key := fmt.Sprintf("%d-%d-%d", crash, writer, n)
					if _, err := toolText(t.Context(), c, "note_put", args{"key": key, "text": "text of " + key}); err != nil {
						if !killed.Load() {
							t.Errorf("before the crash: %v", err)
						}
						return
					}
					acknowledged.Store(key, "text of "+key)
					count.Add(1)
				}
				t.Error("the crash interrupted no write")
			})
		}
		harness.Await(t, recoveryLimit, func() error {
			if missing := enough - count.Load(); missing > 0 {
				return fmt.Errorf("%d writes are still to come", missing)
			}
			return nil
		})
		killed.Store(true)
		kill()
		done.Wait()
		restart()

		var stored map[string]string
		harness.Await(t, recoveryLimit, func() (err error) {
			stored, err = storedNotes(t.Context(), c, 1000)
			return err
		})
		for key, text := range acknowledged.Range {
			if got := stored[key.(string)]; got != text {
				t.Fatalf("after crash %d, %s holds %q, want %q", crash+1, key, got, text)
			}
		}
	}
	t.Logf("%d acknowledged writes outlasted %d crashes", count.Load(), crashes)
}
