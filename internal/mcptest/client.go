// Package mcptest wraps package mcpclient for this module's tests. It adds assertions, and fails the test instead of returning errors.
package mcptest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
)

// Only a broken test waits this long.
const patience = 30 * time.Second

// Client sends requests in a test.
type Client struct {
	mcpclient.Client
	T testing.TB
}

// BothVersions runs test for protocol versions 2025-11-25 and 2026-07-28.
func BothVersions(t *testing.T, test func(t *testing.T, v2026 bool)) {
	t.Run("2025-11-25", func(t *testing.T) { test(t, false) })
	t.Run("2026-07-28", func(t *testing.T) { test(t, true) })
}

// With returns a client that also sends a header.
func (c Client) With(name, value string) Client {
	header := http.Header{}
	maps.Copy(header, c.Header)
	header.Set(name, value)
	c.Header = header
	return c
}

func (c Client) context() context.Context {
	ctx, cancel := context.WithTimeout(c.T.Context(), patience)
	c.T.Cleanup(cancel)
	return ctx
}

func (c Client) answer(answer *mcpclient.Answer, err error) Answer {
	c.T.Helper()
	if err != nil {
		c.T.Fatal(err)
	}
	return Answer{answer, c.T}
}

// Send sends a raw body.
func (c Client) Send(verb, body string) Answer {
	c.T.Helper()
	return c.answer(c.Client.Send(c.context(), verb, []byte(body)))
}

// Call sends one request.
func (c Client) Call(method mcp.MCPMethod, params mcpclient.Object) Answer {
	c.T.Helper()
	return c.answer(c.Client.Call(c.context(), method, params))
}

// Tool calls a tool. arguments may be a json.RawMessage.
func (c Client) Tool(name string, arguments any) Answer {
	c.T.Helper()
	return c.Call(mcp.MethodToolsCall, mcpclient.Object{"name": name, "arguments": arguments})
}

// Initialize sends the handshake of protocol version 2025-11-25.
func (c Client) Initialize() Answer {
	c.T.Helper()
	return c.Call(mcp.MethodInitialize, mcpclient.Object{
		"protocolVersion": mcp.ProtocolVersion20251125,
		"capabilities":    mcpclient.Object{},
		"clientInfo":      mcpclient.Object{"name": "test", "version": "1"},
	})
}

// Connect returns a client with a new session, if its protocol version has sessions.
func (c Client) Connect() Client {
	c.T.Helper()
	if !c.V2026 {
		c.Session = c.Initialize().OK().Header.Get(mcp.HeaderSessionID)
	}
	return c
}

// Listen opens the stream of the client's protocol version and subscribes it to uris.
func (c Client) Listen(uris ...string) Stream {
	c.T.Helper()
	verb := http.MethodGet
	var body []byte
	if c.V2026 {
		verb = http.MethodPost
		body, _ = c.Body(mcp.MethodSubscriptionsListen, mcpclient.Object{
			"notifications": mcpclient.Object{"toolsListChanged": true, "resourceSubscriptions": uris},
		})
	} else {
		for _, uri := range uris {
			c.Call(mcp.MethodResourcesSubscribe, mcpclient.Object{"uri": uri}).OK()
		}
	}
	response, err := c.Open(c.context(), verb, body) //nolint:bodyclose // Closed when the test ends.
	if err != nil {
		c.T.Fatal(err)
	}
	c.T.Cleanup(func() { _ = response.Body.Close() })
	if response.Header.Get("Content-Type") != "text/event-stream" {
		text, _ := io.ReadAll(response.Body)
		c.T.Fatalf("no stream: %d %s", response.StatusCode, text)
	}
	stream := Stream{mcpclient.NewEvents(response.Body), c.T}
	if c.V2026 {
		stream.Expect(mcp.MethodNotificationSubscriptionsAcknowledged)
	}
	return stream
}

// Stream is an open event stream.
type Stream struct {
	events mcpclient.Events
	t      testing.TB
}

// Expect fails unless the next message is a notification of method, and returns its params.
func (s Stream) Expect(method string) string {
	s.t.Helper()
	message, err := s.events.Next()
	if err != nil || message.Method != method {
		s.t.Fatalf("next on the stream: %s %s, %v; want %s", message.Method, message.Params, err, method)
	}
	return string(message.Params)
}

// ExpectEnd fails unless the server ends the stream with no further notification.
func (s Stream) ExpectEnd() {
	s.t.Helper()
	for {
		message, err := s.events.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		if err != nil || message.Method != "" {
			s.t.Fatalf("next on the stream: %s %s, %v; want its end", message.Method, message.Params, err)
		}
	}
}

// Answer is a response, with assertions.
type Answer struct {
	*mcpclient.Answer
	t testing.TB
}

// OK fails unless the answer is a result that is no tool error.
func (a Answer) OK() Answer {
	a.t.Helper()
	if a.Status != http.StatusOK || a.Result == nil || bytes.Contains(a.Result, []byte(`"isError":true`)) {
		a.t.Fatalf("got %d %s; want a result", a.Status, a.Body)
	}
	return a
}

// Text returns the text of a tool's result.
func (a Answer) Text() string {
	a.t.Helper()
	var result struct{ Content []struct{ Text string } }
	a.Decode(&result)
	if len(result.Content) == 0 {
		a.t.Fatalf("no content in %s", a.Body)
	}
	return result.Content[0].Text
}

// Decode unmarshals the result.
func (a Answer) Decode(into any) {
	a.t.Helper()
	if err := json.Unmarshal(a.OK().Result, into); err != nil {
		a.t.Fatal(err)
	}
}

// HasStatus fails on another HTTP status.
func (a Answer) HasStatus(status int) Answer {
	a.t.Helper()
	if a.Status != status {
		a.t.Fatalf("got %d %s; want status %d", a.Status, a.Body, status)
	}
	return a
}

// Refused fails unless the answer is this refusal.
func (a Answer) Refused(status, code int, reason auth.Reason) Answer {
	a.t.Helper()
	refusal, ok := errors.AsType[*auth.Error](a.Err())
	if !ok || a.Status != status || a.Error.Code != code || refusal.Reason != reason {
		a.t.Fatalf("got %d %s; want status %d, code %d, reason %s", a.Status, a.Body, status, code, reason)
	}
	return a
}

// Invalid is Refused for the JSON-RPC errors whose status is 200 or, from 2026-07-28 on, 400.
func (a Answer) Invalid(v2026 bool, code int, reason auth.Reason) Answer {
	a.t.Helper()
	if v2026 {
		return a.Refused(http.StatusBadRequest, code, reason)
	}
	return a.Refused(http.StatusOK, code, reason)
}

// Challenge returns the WWW-Authenticate header, and fails unless it holds each of parts.
func (a Answer) Challenge(parts ...string) string {
	a.t.Helper()
	challenge := a.Header.Get("WWW-Authenticate")
	Contains(a.t, challenge, parts...)
	return challenge
}

// Contains fails unless text holds each of parts.
func Contains(tb testing.TB, text string, parts ...string) {
	tb.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			tb.Fatalf("%q is missing from: %s", part, text)
		}
	}
}

// Lacks fails if text holds any of parts.
func Lacks(tb testing.TB, text string, parts ...string) {
	tb.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			tb.Fatalf("%q should not be in: %s", part, text)
		}
	}
}

// Equal fails unless got is want.
func Equal[T comparable](tb testing.TB, got, want T) {
	tb.Helper()
	if got != want {
		tb.Fatalf("got %v, want %v", got, want)
	}
}

// Must returns value, and panics on an error in a test's set-up.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Log is a buffer that servers can log to while a test reads it.
type Log struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}
