package promises_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestASessionBelongsToItsOwner(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		f := s.startWith(t, mcpguard.Config{}, options{Replay: true})
		f.addSessionTool()
		ann := f.user("ann").Connect()
		for _, who := range []guardtest.Caller{{Subject: "bob", Tenant: "acme"}, {Subject: "ann", Tenant: "other"}, {Subject: "ann"}} {
			other := f.as(who)
			other.Session = ann.Session
			mcptest.Lacks(t, other.Tool("session", nil).Text(), ann.Session)
			for _, answer := range []mcptest.Answer{
				other.Send(http.MethodGet, ""),
				other.With("Last-Event-ID", "1").Send(http.MethodGet, ""),
				other.Send(http.MethodDelete, ""),
				other.Call("resources/subscribe", object{"uri": "doc://one"}),
				other.Send(http.MethodPost, `{"jsonrpc":"2.0","id":1,"result":{"action":"accept"}}`),
			} {
				mcptest.Equal(t, answer.Refused(400, -32600, "session_required").Error.Message, "Mcp-Session-Id required")
			}
		}
		mcptest.Equal(t, ann.Tool("session", nil).Text(), ann.Session)

		ann.Tool("read", nil).HasStatus(403)
		f.ran(0)
		ann.Token = f.user("ann", "read").Token
		ann.Tool("read", nil).OK()
		mcptest.Equal(t, ann.Tool("session", nil).Text(), ann.Session)
	})
}

func TestASessionBelongsToOneIssuer(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{Strategy: auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
			issuer, err := auth.BearerToken(r)
			return auth.Context{Issuer: issuer, Subject: "ann", TenantID: "acme"}, err
		})})
		c := f.withToken("first").Connect()
		c.Token = "second"
		c.Send(http.MethodDelete, "").Refused(400, -32600, "session_required")
	})
}

func TestRefreshedTokenKeepsItsSession(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addSessionTool()
		ann := f.user("ann", "read").Connect()
		ann.Tool("read", nil).OK()
		ann.Token = f.user("ann").Token
		ann.Tool("read", nil).HasStatus(403)
		f.ran(1)
		mcptest.Equal(t, ann.Tool("session", nil).Text(), ann.Session)
	})
}

func TestUnknownAndEndedSessions(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		ann := f.user("ann", "read").Connect()
		f.expectSessions(1)
		stream := ann.Listen()
		ann.Send(http.MethodDelete, "").HasStatus(200)
		stream.ExpectEnd()
		f.expectSessions(0)
		for _, id := range []string{
			ann.Session,
			"mcp-session-00000000-0000-0000-0000-000000000000",
			strings.Repeat("A", len(ann.Session)),
		} {
			ann.Session = id
			ann.Tool("read", nil).Refused(404, -32600, "unknown_session")
			ann.Send(http.MethodGet, "").HasStatus(404)
			ann.Send(http.MethodDelete, "").HasStatus(404)
		}
		f.ran(0)
		f.user("ann").Send(http.MethodGet, "").Refused(400, -32600, "session_required")
	})
}

func TestSessionsAreBounded(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{HTTP: mcpguard.HTTPConfig{SessionIdleTimeout: 10 * time.Minute, MaxSessionsPerCaller: 2}})
		ping := func(c mcptest.Client) mcptest.Answer { return c.Call("ping", nil) }
		bob := f.user("bob").Connect()
		first := f.user("ann").Connect()
		second := f.user("ann").Connect()
		f.Advance(6 * time.Minute)
		ping(first).OK()
		f.user("ann").Connect()
		ping(second).HasStatus(404)

		f.Advance(6 * time.Minute)
		ping(first).OK()
		ping(bob).HasStatus(404)
	})
}

func TestSessionsWhileTheStoreIsDown(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		store := newFlakyStore(t)
		f := s.start(t, mcpguard.Config{Store: store})
		ann := f.user("ann", "read").Connect()
		store.down.Store(true)
		mcptest.Equal(t, ann.Tool("read", nil).Refused(503, -32603, auth.ReasonUnavailable).Header.Get("Retry-After"), "1")
		ann.Initialize().HasStatus(503)
		f.ran(0)
		store.down.Store(false)
		ann.Tool("read", nil).OK()
	})
}

func TestASessionWorksAndEndsOnAnotherProcess(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		one := s.start(t, mcpguard.Config{})
		two := s.start(t, mcpguard.Config{Mode: mcpguard.ModeOAuth, OAuth: one.Issuer.Config(), Store: one.Core.Store()})
		ann := one.user("ann", "read").Connect()
		moved := ann
		moved.URL = two.URL
		moved.Tool("read", nil).OK()
		stream := moved.Listen()
		ann.Send(http.MethodDelete, "").HasStatus(200)
		two.Advance(15 * time.Second)
		stream.ExpectEnd()
	})
}

func TestARefusedHandshakeDisplacesNoSession(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{HTTP: mcpguard.HTTPConfig{MaxSessionsPerCaller: 1}})
		ann := f.user("ann").Connect()
		ann.With("Content-Type", "text/plain").Initialize().HasStatus(400)
		ann.Call("ping", nil).OK()
	})
}

func TestStatelessReplicasNeedNoSharedStore(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		config := configFrom(t, "MCP_SESSION_MODE=Stateless", "MCP_AUTH_MODE=jwt", "MCP_AUTH_SECRET_KEY="+secret)
		first := s.start(t, config)
		second := s.start(t, config)
		mint := func(subject string) string {
			minter := mcptest.Must(auth.NewJWT(config.JWT))
			return mcptest.Must(minter.Mint(auth.Context{ClientID: subject, Scopes: []string{"read"}}, time.Hour))
		}
		ann := first.withToken(mint("ann"))
		handshake := ann.Initialize().OK()
		mcptest.Equal(t, handshake.Header.Get("Mcp-Session-Id"), "")
		mcptest.Lacks(t, string(handshake.Result), "subscribe")
		elsewhere := second.withToken(ann.Token)
		elsewhere.Session = "from before the switch"
		elsewhere.Tool("read", nil).OK()
		elsewhere.Call("logging/setLevel", object{"level": "debug"}).OK()
		elsewhere.Send(http.MethodGet, "").HasStatus(405)
		mcptest.Contains(t, elsewhere.Call("resources/subscribe", object{"uri": "a://b"}).Error.Message, "MCP_SESSION_MODE")
	})
}

func TestCallerWithoutASessionCannotCancelAnotherCall(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		started := make(chan struct{})
		finish := make(chan struct{})
		f.handle("slow", func(ctx context.Context, _ request) (string, error) {
			close(started)
			<-finish
			return fmt.Sprint(ctx.Err()), nil
		})
		ann := f.user("ann")
		bob := f.user("bob")
		answered := make(chan mcptest.Answer)
		go func() { answered <- ann.Tool("slow", nil) }()
		<-started
		meta := `"_meta":{}`
		if f.v2026 {
			meta = `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28"}`
		}
		bob.Send(http.MethodPost, `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1,`+meta+`}}`).HasStatus(202)
		close(finish)
		mcptest.Equal(t, (<-answered).Text(), "<nil>")
	})
}
