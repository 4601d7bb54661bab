package promises_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// subscribe sends a subscription that the test expects to be refused.
// A request of 2025-11-25 holds only one URI, so there it sends the last.
func subscribe(c mcptest.Client, uris ...string) mcptest.Answer {
	c.T.Helper()
	if c.V2026 {
		return c.Call("subscriptions/listen", object{"notifications": object{"resourceSubscriptions": uris}})
	}
	return c.Call("resources/subscribe", object{"uri": uris[len(uris)-1]})
}

func TestAStreamEndsWithItsToken(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		// The token stays within its leeway and would still be accepted, so only its expiry can end the stream.
		expires := time.Now().Add(10 * time.Minute)
		stream := f.as(guardtest.Caller{Claims: object{"exp": expires.Unix()}}).Connect().Listen()
		f.Advance(time.Until(expires) - 5*time.Second)
		f.srv.announceToolChange()
		stream.Expect("notifications/tools/list_changed")
		f.Advance(5 * time.Second)
		stream.ExpectEnd()
	})
}

func TestStreamsAreBounded(t *testing.T) {
	onBothAdaptersIn(t, version2026, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		ann := f.user("ann")
		for range 256 {
			ann.Listen()
		}
		ann.Call("subscriptions/listen", object{"notifications": object{"toolsListChanged": true}}).
			Refused(429, 429, auth.ReasonRateLimited)
		f.user("bob").Listen()
	})
}

func TestListenEndsWithItsResult(t *testing.T) {
	onBothAdaptersIn(t, version2026, func(t *testing.T, s setup) {
		for _, end := range []func(*fixture){func(f *fixture) { f.Core.EndStreams() }, func(f *fixture) { f.Advance(2 * time.Hour) }} {
			f := s.start(t, mcpguard.Config{})
			ann := f.user("ann")
			listen := mcptest.Must(ann.Body("subscriptions/listen", object{"notifications": object{"toolsListChanged": true}}))
			response := mcptest.Must(ann.Open(t.Context(), http.MethodPost, listen))
			end(f)
			body := string(mcptest.Must(io.ReadAll(response.Body)))
			// The official SDK may write the result before the gate does, with its own order of keys and its serverInfo.
			if s.officialSDK {
				_, last, _ := strings.Cut(body, "\n\n")
				mcptest.Contains(t, last, `"jsonrpc":"2.0"`, `"id":1,`, `"resultType":"complete"`)
				mcptest.Contains(t, last, `"io.modelcontextprotocol/subscriptionId":1}`)
			} else {
				const result = `{"_meta":{"io.modelcontextprotocol/subscriptionId":1},"resultType":"complete"}`
				mcptest.Contains(t, body, `{"id":1,"jsonrpc":"2.0","result":`+result+`}`)
			}
			mcptest.Equal(t, strings.Count(body, `"result":`), 1)
			mcptest.Equal(t, response.Body.Close(), nil)
		}
	})
}

func TestUpdatesReachOnlyPermittedSubscribersOfTheTenant(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		var bobLostAccess atomic.Bool
		f.add(item{
			Template: "app://{app}",
			Scopes:   scopes.All("read"),
			Target: func(_ context.Context, caller auth.Context, arguments scopes.Arguments) (scopes.Rights, error) {
				app, err := arguments.String("app")
				if app == "one" && caller.Subject == "bob" && bobLostAccess.Load() {
					return scopes.Rights{}, err
				}
				return scopes.Rights{Scopes: []string{"read"}}, err
			},
		})
		ann := f.user("ann", "read").Connect().Listen("app://one", "app://last")
		bob := f.user("bob", "read").Connect().Listen("app://one", "app://last")
		carol := f.user("carol", "read").Connect().Listen("app://last")
		otherTenant := f.as(guardtest.Caller{Subject: "ann", Tenant: "other", Scopes: []string{"read"}}).
			Connect().
			Listen("app://one", "app://last")
		bobLostAccess.Store(true)

		mcptest.Equal(t, f.Core.ResourceUpdated(f.tenantContext("acme"), "app://one"), nil)
		for _, id := range []string{"acme", "other"} {
			mcptest.Equal(t, f.Core.ResourceUpdated(f.tenantContext(id), "app://last"), nil)
		}
		first := ann.Expect("notifications/resources/updated")
		mcptest.Contains(t, first, "app://one")
		mcptest.Equal(t, strings.Contains(first, `subscriptionId":1`), f.v2026)
		for _, stream := range []mcptest.Stream{ann, bob, carol, otherTenant} {
			mcptest.Contains(t, stream.Expect("notifications/resources/updated"), "app://last")
		}

		f.srv.announceUpdate("app://one")
		f.srv.announceToolChange()
		otherTenant.Expect("notifications/tools/list_changed")
		if !f.v2026 {
			mcptest.Contains(t, f.log.String(), "call Guard.ResourceUpdated")
		}
		mcptest.Contains(t, f.Core.ResourceUpdated(t.Context(), "app://one").Error(), "needs a tenant")
	})
}

func TestUnsubscribeAndTheLimitOfSubscriptions(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		ann := f.user("ann").Connect()
		var uris []string
		for i := range 100 {
			uris = append(uris, fmt.Sprint("doc://", i))
		}
		stream := ann.Listen(uris...)
		ann.Call("resources/subscribe", object{"uri": "doc://more"}).Refused(200, -32602, auth.ReasonInvalidArguments)
		ann.Call("resources/unsubscribe", object{"uri": "doc://0"}).OK()
		bob := f.user("bob").Connect()
		long := "doc://" + strings.Repeat("x", 8000)
		bob.Listen(long+"1", long+"2")
		bob.Call("resources/subscribe", object{"uri": long + "3"}).Refused(200, -32602, auth.ReasonInvalidArguments)
		for _, uri := range []string{"doc://0", "doc://more", "doc://1"} {
			mcptest.Equal(t, f.Core.ResourceUpdated(f.tenantContext("acme"), uri), nil)
		}
		mcptest.Contains(t, stream.Expect("notifications/resources/updated"), `"doc://1"`)
	})
}
