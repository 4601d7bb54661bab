package promises_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestHandlerSeesTheCallerOfItsOwnRequest(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		const calls = 8
		describe := func(ctx context.Context) string {
			who, _ := auth.FromContext(ctx)
			return fmt.Sprintln(who.Subject, who.ClientID, who.Scopes, who.Token.Reveal(), scopes.Check(ctx, "admin") == nil)
		}
		f := s.start(t, mcpguard.Config{})
		f.addSessionTool()
		f.handle("who", func(ctx context.Context, _ request) (string, error) { return describe(ctx), nil })
		var arrived atomic.Int32
		allArrived := make(chan struct{})
		f.handle("together", func(ctx context.Context, _ request) (string, error) {
			if arrived.Add(1) == calls {
				close(allArrived)
			}
			select {
			case <-allArrived:
			case <-t.Context().Done():
			}
			return describe(ctx), nil
		})
		opener := f.user("ann", "admin", "read").Connect()
		opener.Tool("read", nil).OK()
		f.ran(1)

		var clients []mcptest.Client
		var want []string
		for i := range calls {
			caller := guardtest.Caller{Subject: "ann", Tenant: "acme", ClientID: fmt.Sprint("app", i), Scopes: []string{fmt.Sprint("s", i)}}
			c := f.as(caller)
			c.Session = opener.Session
			clients = append(clients, c)
			want = append(want, fmt.Sprintln("ann", caller.ClientID, caller.Scopes, c.Token, false))
			mcptest.Equal(t, c.Tool("who", nil).Text(), want[i])
			c.Tool("read", nil).HasStatus(403)
			if !s.v2026 {
				mcptest.Equal(t, c.Tool("session", nil).Text(), opener.Session)
			}
		}
		f.ran(0)

		// Each handler reads its caller only when all of them are running.
		answers := make([]*mcpclient.Answer, calls)
		failures := make([]error, calls)
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()
		var running sync.WaitGroup
		for i, c := range clients {
			// Requests that overlap in one session need different IDs.
			body := mcptest.Must(c.Body("tools/call", object{"name": "together"}))
			body = bytes.Replace(body, []byte(`"id":1`), fmt.Appendf(nil, `"id":%d`, 100+i), 1)
			running.Go(func() { answers[i], failures[i] = c.Client.Send(ctx, http.MethodPost, body) })
		}
		running.Wait()
		mcptest.Equal(t, errors.Join(failures...), nil)
		for i, answer := range answers {
			mcptest.Contains(t, string(answer.Result), strconv.Quote(want[i]))
		}
		mcptest.Equal(t, opener.Tool("who", nil).Text(), fmt.Sprintln("ann test-client [admin read]", opener.Token, true))
	})
}
