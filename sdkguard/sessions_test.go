package sdkguard_test

import (
	"context"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/sdkguard"
	"github.com/mcpguard-go/mcpguard/state"
)

func TestAdmittedCallOutlivesItsSession(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	deciding := make(chan struct{})
	resume := make(chan struct{})
	slow := scopes.Func(func(context.Context, scopes.Arguments) (scopes.Rule, error) {
		close(deciding)
		<-resume
		return scopes.All("read"), nil
	})
	sdkguard.AddTool(f.guard, sdkguard.Tool{Tool: &mcp.Tool{Name: "slow"}, Scopes: slow}, f.whoami)
	c := f.ann("read").Connect()
	session := slices.Collect(f.srv.Sessions())[0]
	answered := callInBackground(t.Context(), c, "slow")
	receive(t, deciding)
	c.Send("DELETE", "").HasStatus(200)
	_ = session.Wait()
	close(resume)
	mcptest.Contains(t, string(receive(t, answered).Result), "ann")
}

func TestSessionThatTheProgramClosesStaysClosed(t *testing.T) {
	a, b := startReplicas(t, nil)
	c := a.ann("read").Connect()
	for session := range a.srv.Sessions() {
		mcptest.Equal(t, session.Close(), nil)
	}
	// The guard learns of it in the background.
	deadline := time.Now().Add(patience)
	for c.Call("ping", nil).Status != 404 && time.Now().Before(deadline) {
		runtime.Gosched()
	}
	c.Tool("whoami", nil).HasStatus(404)
	a.assertRuns(0)
	c.URL = b.URL
	c.Tool("whoami", nil).HasStatus(404)
	b.assertRuns(0)
}

func TestFailedHandshakeNamesNoSession(t *testing.T) {
	for _, accept := range []string{"application/json", "text/event-stream"} {
		f := start(t, newServer(nil), mcpguard.Config{})
		answer := f.ann().With("Accept", accept).Call("initialize", object{"protocolVersion": 5})
		mcptest.Equal(t, answer.Error != nil, true)
		mcptest.Equal(t, answer.Header.Get("Mcp-Session-Id"), "")
	}
}

func TestOwnSessionIDsAreReportedAsIgnored(t *testing.T) {
	f := start(t, newServer(&mcp.ServerOptions{GetSessionID: func() string { return "mine" }}), mcpguard.Config{})
	mcptest.Lacks(t, f.ann().Connect().Session, "mine")
	mcptest.Contains(t, f.log.String(), "GetSessionID")
	mcptest.Lacks(t, start(t, newServer(nil), mcpguard.Config{}).log.String(), "GetSessionID")
}

func TestSessionKeepsToTheServersProtocolVersions(t *testing.T) {
	f := start(t, newServer(&mcp.ServerOptions{SupportedProtocolVersions: []string{"2025-11-25"}}), mcpguard.Config{})
	c := f.ann("read").Connect()
	c.With("Mcp-Protocol-Version", "2025-06-18").Tool("whoami", nil).Refused(400, -32600, auth.ReasonInvalidRequest)
	f.assertRuns(0)
	c.With("Content-Type", "application/json; charset=utf-8").Tool("whoami", nil).OK()
	c.With("Mcp-Protocol-Version", "").Tool("whoami", nil).OK()
	c.With("Content-Type", "").Listen()
}

// startReplicas starts two servers that share a store, and that both accept the first one's tokens.
func startReplicas(t *testing.T, options *mcp.ServerOptions) (a, b *fixture) {
	store := mcptest.Must(state.Open(t.Context(), "memory:"))
	t.Cleanup(func() { _ = store.Close() })
	a = start(t, newServer(options), mcpguard.Config{Store: store})
	return a, start(t, newServer(options), mcpguard.Config{Store: store, Mode: mcpguard.ModeOAuth, OAuth: a.Issuer.Config()})
}

func TestHandshakeCanEndOnAnotherReplica(t *testing.T) {
	initialized := make(chan struct{})
	a, b := startReplicas(t, &mcp.ServerOptions{InitializedHandler: func(context.Context, *mcp.InitializedRequest) { close(initialized) }})
	c := a.ann("read").Connect()
	c.URL = b.URL
	c.Send("POST", `{"jsonrpc":"2.0","method":"notifications/initialized"}`).HasStatus(202)
	receive(t, initialized)
	mcptest.Equal(t, c.Tool("whoami", nil).Text(), "ann")
}

func TestLogLevelStaysWithItsReplica(t *testing.T) {
	a, b := startReplicas(t, nil)
	logs := func(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return text("done"), request.Session.Log(ctx, &mcp.LoggingMessageParams{Level: "info", Data: "a line"}) //nolint:staticcheck // Programs still call it.
	}
	a.addTool("logs", logs)
	b.addTool("logs", logs)
	c := a.ann().Connect()
	c.Call("logging/setLevel", object{"level": "debug"}).OK()
	mcptest.Contains(t, string(c.Tool("logs", nil).OK().Body), "a line")
	c.URL = b.URL
	mcptest.Lacks(t, string(c.Tool("logs", nil).OK().Body), "a line")
}

func TestEndedSessionIsForgotten(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	c := f.ann().Connect()
	mcptest.Equal(t, f.guard.HeldSessions(), 1)
	c.Send("DELETE", "").HasStatus(200)
	// That happens in the background.
	deadline := time.Now().Add(patience)
	for f.guard.HeldSessions() > 0 && time.Now().Before(deadline) {
		runtime.Gosched()
	}
	mcptest.Equal(t, f.guard.HeldSessions(), 0)
}
