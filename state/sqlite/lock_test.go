package sqlite

import (
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/state"
)

func TestWritesGiveUpOnALockThatIsNeverReleased(t *testing.T) {
	ctx := t.Context()
	path := newPath(t)
	s := openFile(t, path)
	write := state.Write{Key: "k", Value: []byte("v")}
	holder, err := openFile(t, path).writer.BeginTx(ctx, nil)
	must(t, err)

	started := time.Now()
	var group sync.WaitGroup
	for range 20 {
		group.Go(func() {
			if err := s.Write(ctx, "s", write); err == nil || errors.Is(err, state.ErrConflict) {
				t.Errorf("Write under another's lock: %v", err)
			}
		})
	}
	if _, err := s.Get(ctx, "s", "k"); !errors.Is(err, state.ErrNotFound) {
		t.Errorf("Get under another's lock: %v", err)
	}
	group.Wait()
	if took := time.Since(started); took > 3*time.Second {
		t.Errorf("the writes took %v to give up", took)
	}
	must(t, holder.Rollback())
	must(t, s.Write(ctx, "s", write))
}
