package sdkguard_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestAnswerIsJSONUnlessTheClientPrefersAStreamOrThereAreEvents(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addTool("work", func(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		sendProgress(ctx, request)
		return text("finished"), nil
	})
	for _, c := range []mcptest.Client{f.ann("read"), f.ann("read").Connect(), in2026(f.ann("read"))} {
		for accept, want := range map[string]string{
			"application/json, text/event-stream": "application/json",
			"application/json":                    "application/json",
			"*/*":                                 "application/json",
			"text/event-stream, application/json": "text/event-stream",
		} {
			mcptest.Equal(t, c.With("Accept", accept).Tool("whoami", nil).OK().Header.Get("Content-Type"), want)
		}
		mcptest.Equal(t, c.Tool("work", nil).OK().Header.Get("Content-Type"), "text/event-stream")
	}
}

func TestComputedRefusalKeepsItsStatusForAClientThatPrefersAStream(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addTool("check", func(ctx context.Context, _ *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return nil, scopes.Check(ctx, "more")
	})
	for _, c := range []mcptest.Client{f.ann().Connect(), in2026(f.ann())} {
		c.With("Accept", "text/event-stream").Tool("check", nil).Refused(403, 403, auth.ReasonMissingScope)
	}
}

func TestInvalidRequestHasStatus400OnlyInTheNewerVersion(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addTool("invalid", func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return nil, &jsonrpc.Error{Code: jsonrpc.CodeInvalidRequest, Message: "invalid"}
	})
	f.ann().Tool("invalid", nil).HasStatus(200)
	in2026(f.ann()).Tool("invalid", nil).HasStatus(400)
}

type unflushable struct{ http.ResponseWriter }

func TestStreamsAreRefusedThroughAWriterThatCannotFlush(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	guarded := f.guard.Handler()
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { guarded.ServeHTTP(unflushable{w}, r) }))
	defer front.Close()
	c := f.ann("read")
	c.URL = front.URL + "/mcp"
	c.Connect().Tool("whoami", nil).OK()
	mcptest.Equal(t, c.Connect().Send("GET", "").HasStatus(405).Header.Get("Allow"), "POST")
	in2026(c).Call("subscriptions/listen", object{"notifications": object{"toolsListChanged": true}}).HasStatus(405)
}

// deadlineWriter counts the writes that could block for ever.
type deadlineWriter struct {
	http.ResponseWriter
	deadline  time.Time
	unbounded *atomic.Int32
}

func (w *deadlineWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *deadlineWriter) SetWriteDeadline(deadline time.Time) error {
	w.deadline = deadline
	return nil
}

func (w *deadlineWriter) Write(p []byte) (int, error) {
	if w.deadline.IsZero() {
		w.unbounded.Add(1)
	}
	return w.ResponseWriter.Write(p)
}

func TestStreamsAndLargeAnswersAreWrittenWithADeadline(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.addTool("large", func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return text(strings.Repeat("x", 4<<10)), nil
	})
	var unbounded atomic.Int32
	guarded := f.guard.Handler()
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		guarded.ServeHTTP(&deadlineWriter{ResponseWriter: w, unbounded: &unbounded}, r)
	}))
	defer front.Close()
	c := f.ann("read")
	c.URL = front.URL + "/mcp"
	c.Tool("large", nil).OK()
	c.With("Accept", "text/event-stream").Tool("whoami", nil).OK()
	mcptest.Equal(t, unbounded.Load(), 0)
}
