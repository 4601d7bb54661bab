package mcpgo_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func (f *fixture) addSessionTool() {
	f.handle("session", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
		return server.ClientSessionFromContext(ctx).SessionID(), nil
	})
}

func TestASessionBelongsToItsOwner(t *testing.T) {
	f := start(t, false, mcpguard.Config{HTTP: mcpguard.HTTPConfig{
		ServerOptions: []server.StreamableHTTPOption{server.WithEventStore(server.NewInMemoryEventStore())},
	}})
	f.addSessionTool()
	ann := f.user("ann").Connect()
	for _, who := range []guardtest.Caller{{Subject: "bob", Tenant: "acme"}, {Subject: "ann", Tenant: "other"}, {Subject: "ann"}} {
		stranger := f.as(who)
		stranger.Session = ann.Session
		mcptest.Lacks(t, stranger.Tool("session", nil).Text(), ann.Session)
		for _, answer := range []mcptest.Answer{
			stranger.Send(http.MethodGet, ""),
			stranger.With("Last-Event-ID", "1").Send(http.MethodGet, ""),
			stranger.Send(http.MethodDelete, ""),
			stranger.Call(mcp.MethodResourcesSubscribe, object{"uri": "doc://one"}),
			stranger.Send(http.MethodPost, `{"jsonrpc":"2.0","id":1,"result":{"action":"accept"}}`),
		} {
			mcptest.Equal(t, answer.Refused(400, -32600, "session_required").Error.Message, "Mcp-Session-Id required")
		}
	}
	mcptest.Equal(t, ann.Tool("session", nil).Text(), ann.Session)

	ann.Tool("read", nil).HasStatus(403)
	ann.Token = f.user("ann", "read").Token
	ann.Tool("read", nil).OK()
	mcptest.Equal(t, ann.Tool("session", nil).Text(), ann.Session)
}

func TestASessionBelongsToOneIssuer(t *testing.T) {
	f := start(t, false, mcpguard.Config{Strategy: auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
		issuer, err := auth.BearerToken(r)
		return auth.Context{Issuer: issuer, Subject: "ann", TenantID: "acme"}, err
	})})
	c := f.withToken("first").Connect()
	c.Token = "second"
	c.Send(http.MethodDelete, "").Refused(400, -32600, "session_required")
}

func TestUnknownAndEndedSessions(t *testing.T) {
	var released atomic.Int32
	hooks := new(server.Hooks)
	hooks.AddOnUnregisterSession(func(context.Context, server.ClientSession) { released.Add(1) })
	f := start(t, false, mcpguard.Config{}, server.WithHooks(hooks))
	ann := f.user("ann", "read").Connect()
	stream := ann.Listen()
	ann.Send(http.MethodDelete, "").HasStatus(200)
	stream.ExpectEnd()
	mcptest.Equal(t, released.Load(), 1)
	for _, id := range []string{ann.Session, "mcp-session-00000000-0000-0000-0000-000000000000", strings.Repeat("A", len(ann.Session))} {
		ann.Session = id
		ann.Tool("read", nil).Refused(404, -32600, "unknown_session")
		ann.Send(http.MethodGet, "").HasStatus(404)
		ann.Send(http.MethodDelete, "").HasStatus(404)
	}
	f.ran(0)
	f.user("ann").Send(http.MethodGet, "").Refused(400, -32600, "session_required")
}

func TestSessionsAreBounded(t *testing.T) {
	f := start(t, false, mcpguard.Config{HTTP: mcpguard.HTTPConfig{SessionIdleTimeout: 10 * time.Minute, MaxSessionsPerCaller: 2}})
	ping := func(c mcptest.Client) mcptest.Answer { return c.Call(mcp.MethodPing, nil) }
	bob, first := f.user("bob").Connect(), f.user("ann").Connect()
	second := f.user("ann").Connect()
	f.Advance(6 * time.Minute)
	ping(first).OK()
	f.user("ann").Connect()
	ping(second).HasStatus(404)

	f.Advance(6 * time.Minute)
	ping(first).OK()
	ping(bob).HasStatus(404)
}

func TestSessionsWhileTheStoreIsDown(t *testing.T) {
	store := newFlakyStore(t)
	f := start(t, false, mcpguard.Config{Store: store})
	ann := f.user("ann", "read").Connect()
	store.down.Store(true)
	mcptest.Equal(t, ann.Tool("read", nil).Refused(503, -32603, auth.ReasonUnavailable).Header.Get("Retry-After"), "1")
	ann.Initialize().HasStatus(503)
	f.ran(0)
	store.down.Store(false)
	ann.Tool("read", nil).OK()
}

func TestASessionWorksAndEndsOnAnotherProcess(t *testing.T) {
	one := start(t, false, mcpguard.Config{})
	two := start(t, false, mcpguard.Config{Mode: mcpguard.ModeOAuth, OAuth: one.Issuer.Config(), Store: one.Guard.Store()})
	ann := one.user("ann", "read").Connect()
	moved := ann
	moved.URL = two.URL
	moved.Tool("read", nil).OK()
	stream := moved.Listen()
	ann.Send(http.MethodDelete, "").HasStatus(200)
	two.Advance(15 * time.Second)
	stream.ExpectEnd()
}

func TestAStreamEndsWithItsToken(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(_ *testing.T, f *fixture) {
		// Within the leeway, so the token would still be accepted: only the deadline can end the stream.
		expires := time.Now().Add(10 * time.Minute)
		stream := f.as(guardtest.Caller{Claims: object{"exp": expires.Unix()}}).Connect().Listen()
		f.Advance(time.Until(expires) - 5*time.Second)
		f.srv.SendNotificationToAllClients(mcp.MethodNotificationToolsListChanged, nil)
		stream.Expect(mcp.MethodNotificationToolsListChanged)
		f.Advance(5 * time.Second)
		stream.ExpectEnd()
	})
}

func TestStreamsAreBounded(t *testing.T) {
	f := start(t, true, mcpguard.Config{})
	ann := f.user("ann")
	for range 256 {
		ann.Listen()
	}
	ann.Call(mcp.MethodSubscriptionsListen, object{"notifications": object{"toolsListChanged": true}}).Refused(429, 429, auth.ReasonRateLimited)
	f.user("bob").Listen()
}

func TestCallersWithoutASessionShareNothing(t *testing.T) {
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		started, finish := make(chan struct{}), make(chan struct{})
		f.handle("slow", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
			if session, ok := server.ClientSessionFromContext(ctx).(server.SessionWithTools); ok {
				session.SetSessionTools(map[string]server.ServerTool{"private": {Tool: mcp.NewTool("private"), Handler: f.tool}})
			}
			close(started)
			<-finish
			return fmt.Sprint(ctx.Err()), nil
		})
		ann, bob := f.user("ann"), f.user("bob")
		answered := make(chan mcptest.Answer)
		go func() { answered <- ann.Tool("slow", nil) }()
		<-started
		meta := `"_meta":{}`
		if f.v2026 {
			meta = `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28"}`
		}
		bob.Send(http.MethodPost, `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1,`+meta+`}}`).HasStatus(202)
		private := bob.Tool("private", nil)
		close(finish)
		mcptest.Equal(t, (<-answered).Text(), "<nil>")
		mcptest.Equal(t, private.Error.Code, -32602)
		f.ran(0)
	})
}

func TestARefusedHandshakeDisplacesNoSession(t *testing.T) {
	f := start(t, false, mcpguard.Config{HTTP: mcpguard.HTTPConfig{MaxSessionsPerCaller: 1}})
	ann := f.user("ann").Connect()
	ann.With("Content-Type", "text/plain").Initialize().HasStatus(400)
	ann.Call(mcp.MethodPing, nil).OK()
}

func TestSessionToolsGetTheSameChecks(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann").Connect()
	mcptest.Equal(t, f.srv.AddSessionTool(ann.Session, mcp.NewTool("own", mcp.WithString("team")), f.tool), nil)
	ann.Tool("own", object{"TEAM": "b"}).Refused(200, -32602, auth.ReasonInvalidArguments)
	f.Guard.Require("own", scopes.All("admin"))
	ann.Tool("own", object{"team": "b"}).HasStatus(403)
	f.ran(0)
}
