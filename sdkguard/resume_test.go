package sdkguard_test

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// startResumable serves, with an event store, the tool "work". It reports progress, and then needs the scope "work".
func startResumable(t *testing.T) *fixture {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.guard.SetEventStore(mcp.NewMemoryEventStore(nil))
	f.addTool("work", func(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		sendProgress(ctx, request)
		return text("finished"), scopes.Check(ctx, "work")
	})
	return f
}

var eventID = regexp.MustCompile(`(?m)^id: (\S+)$`)

// eventIDs returns the IDs in an answer, and fails unless there are want of them.
func eventIDs(t *testing.T, answer mcptest.Answer, want int) (ids []string) {
	t.Helper()
	for _, match := range eventID.FindAllSubmatch(answer.Body, -1) {
		ids = append(ids, string(match[1]))
	}
	if len(ids) != want {
		t.Fatalf("want %d event IDs in: %s", want, answer.Body)
	}
	return ids
}

// resume asks for the events after id. It asks again while the SDK has yet to release the stream's last request.
func resume(c mcptest.Client, id string) mcptest.Answer {
	c.T.Helper()
	deadline := time.Now().Add(patience)
	for {
		answer := c.With("Last-Event-ID", id).Send("GET", "")
		if answer.Status != http.StatusConflict || time.Now().After(deadline) {
			return answer
		}
	}
}

func TestComputedRefusalKeepsItsStatusAfterThePrimingEvent(t *testing.T) {
	f := startResumable(t)
	f.addTool("check", func(ctx context.Context, _ *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return text("allowed"), scopes.Check(ctx, "more")
	})
	f.ann().Connect().Tool("check", nil).Refused(403, 403, auth.ReasonMissingScope).Challenge("insufficient_scope", "more")
	eventIDs(t, f.ann("more").Connect().Tool("check", nil).OK(), 2)
}

func TestSlowCallSendsItsPrimingEvent(t *testing.T) {
	f := startResumable(t)
	finish := make(chan struct{})
	defer close(finish)
	f.addTool("slow", func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		f.Advance(time.Second)
		<-finish
		return text("finished"), nil
	})
	c := f.ann().Connect()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	response := mcptest.Must(c.Open(ctx, "POST", mcptest.Must(c.Body("tools/call", object{"name": "slow"}))))
	defer response.Body.Close()
	nextEventID(t, response.Body)
}

func TestOnlyTheCallerOfACallResumesIt(t *testing.T) {
	f := startResumable(t)
	owner := f.ann("work").Connect()
	first := eventIDs(t, owner.Tool("work", nil).OK(), 3)[0]
	replay := resume(owner, first)
	mcptest.Equal(t, replay.Text(), "finished")
	replayed := eventIDs(t, replay, 2)[0]
	mcptest.Equal(t, resume(owner, replayed).Text(), "finished")

	bob := owner
	bob.Token = f.Issuer.Token(guardtest.Caller{Subject: "bob", Tenant: "acme", Scopes: []string{"work"}})
	weaker := f.ann()
	weaker.Session = owner.Session
	for _, id := range []string{first, replayed} {
		resume(bob, id).Refused(400, -32600, auth.ReasonSessionRequired)
		resume(weaker, id).Refused(400, -32600, auth.ReasonInvalidRequest)
		resume(f.ann("work").Connect(), id).Refused(400, -32600, auth.ReasonInvalidRequest)
	}
	resume(owner, "_0").Refused(400, -32600, auth.ReasonInvalidRequest)
}

func TestRefusalInAStreamKeepsItsEventID(t *testing.T) {
	f := startResumable(t)
	eventIDs(t, f.ann().Connect().Tool("work", nil).Refused(200, 403, auth.ReasonMissingScope), 3)
}

func TestResultThatIsMadePrivateKeepsItsEventIDAndIsReplayedAsPrivate(t *testing.T) {
	f := start(t, newServer(sharing()), mcpguard.Config{})
	f.guard.SetEventStore(mcp.NewMemoryEventStore(nil))
	f.addResource("a://x", scopes.All("read"))
	c := f.ann("read").Connect()
	answer := c.Call("resources/read", object{"uri": "a://x"}).OK()
	mcptest.Contains(t, string(answer.Result), `"cacheScope":"private"`)
	replay := resume(c, eventIDs(t, answer, 2)[0]).OK()
	mcptest.Contains(t, string(replay.Result), `"cacheScope":"private"`)
	eventIDs(t, replay, 1)
}

func TestEventStoreWithoutSessionsIsReported(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{HTTP: mcpguard.HTTPConfig{SessionMode: mcpguard.SessionsStateless}})
	f.guard.SetEventStore(mcp.NewMemoryEventStore(nil))
	mcptest.Contains(t, f.log.String(), "the event store has no effect")
	mcptest.Lacks(t, startResumable(t).log.String(), "the event store has no effect")
}

func TestCallOutlivesItsBrokenStream(t *testing.T) {
	f := startResumable(t)
	finish := make(chan struct{})
	f.addTool("slow", func(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		sendProgress(ctx, request)
		<-finish
		return text("finished"), ctx.Err()
	})
	c := f.ann().Connect()
	front := httptest.NewServer(f.guard.Handler())
	broken := c
	broken.URL = front.URL + "/mcp"
	response := mcptest.Must(broken.Open(t.Context(), "POST", mcptest.Must(c.Body("tools/call", object{"name": "slow"}))))
	id := nextEventID(t, response.Body)
	_ = response.Body.Close()
	front.Close() // It waits until the server has noticed.
	close(finish)
	mcptest.Equal(t, resume(c, id).Text(), "finished")
}

func TestSessionsOwnStreamResumesWithOtherScopes(t *testing.T) {
	f := startResumable(t)
	c := f.ann("work").Connect()
	session := slices.Collect(f.srv.Sessions())[0]
	front := httptest.NewServer(f.guard.Handler())
	broken := c
	broken.URL = front.URL + "/mcp"
	response := mcptest.Must(broken.Open(t.Context(), "GET", nil))
	for _, message := range []string{"seen", "missed"} {
		mcptest.Equal(t, session.NotifyProgress(t.Context(), &mcp.ProgressNotificationParams{ProgressToken: "p", Message: message}), nil)
	}
	id := nextEventID(t, response.Body)
	_ = response.Body.Close()
	front.Close() // It waits until the server has noticed.

	resume(f.ann("work").Connect(), id).Refused(400, -32600, auth.ReasonInvalidRequest)
	c.Token = f.ann().Token
	mcptest.Contains(t, c.With("Last-Event-ID", id).Listen().Expect("notifications/progress"), "missed")
}

func TestLastEventIDOfAPostIsIgnored(t *testing.T) {
	f := startResumable(t)
	for _, c := range []mcptest.Client{f.ann("read"), f.ann("read").Connect()} {
		c.With("Last-Event-ID", "_0").Tool("whoami", nil).OK()
	}
}

func nextEventID(t *testing.T, stream io.Reader) string {
	t.Helper()
	lines := bufio.NewScanner(stream)
	for !eventID.Match(lines.Bytes()) {
		mcptest.Equal(t, lines.Scan(), true)
	}
	return eventID.FindStringSubmatch(lines.Text())[1]
}

// Streams of this version have event IDs, but no priming event.
func TestFirstEventOfAnOlderVersionIsScreened(t *testing.T) {
	f := start(t, newServer(sharing()), mcpguard.Config{})
	f.guard.SetEventStore(mcp.NewMemoryEventStore(nil))
	f.addResource("a://x", scopes.Rule{})
	answer := f.ann().Connect().With("Mcp-Protocol-Version", "2025-06-18").Call("resources/read", object{"uri": "a://x"}).OK()
	eventIDs(t, answer, 1)
	mcptest.Contains(t, string(answer.Result), `"cacheScope":"private"`)
}
