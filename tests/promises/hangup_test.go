package promises_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestCallWithoutASessionEndsWhenItsClientHangsUp(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		ctx, hangUp := context.WithCancel(t.Context())
		cancelled := make(chan bool, 1)
		f.add(item{Tool: "wait", Scopes: scopes.Public(), Handler: func(ctx context.Context, _ request) (string, error) {
			hangUp()
			select {
			case <-ctx.Done():
			case <-time.After(30 * time.Second):
			}
			cancelled <- ctx.Err() != nil
			return "", nil
		}})
		_, err := f.withToken("").Client.Call(ctx, "tools/call", object{"name": "wait"})
		mcptest.Equal(t, errors.Is(err, context.Canceled), true)
		mcptest.Equal(t, <-cancelled, true)
	})
}
