package sdkguard

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// drainTimeout is how long running calls get to finish when stdio ends.
const drainTimeout = 10 * time.Second

// ServeStdio serves standard input and output until ctx ends or the input closes.
func (a *adapter) ServeStdio(ctx context.Context) error {
	session, err := a.server.Connect(context.WithoutCancel(ctx), newDrainingTransport(ctx, new(mcp.StdioTransport)), nil)
	if err != nil {
		return err
	}
	a.stdio.Store(session)
	defer a.stdio.Store(nil)
	return session.Wait()
}

// NotifyStdio has the SDK notify its own subscribers, since stdio has no gate to do so.
func (a *adapter) NotifyStdio(ctx context.Context, uri string) {
	if session := a.stdio.Load(); session != nil && a.server.isSubscribed(session, uri) {
		_ = a.server.ResourceUpdated(ctx, &mcp.ResourceUpdatedNotificationParams{URI: uri}) // The SDK logs a failure.
	}
}

// drainingTransport reports the end of its input only when the calls that it has read have been
// answered. The SDK would cancel them at once, and drop their responses.
type drainingTransport struct {
	mcp.Connection
	inner mcp.Transport
	// reading ends the input early.
	reading context.Context

	mu         sync.Mutex
	unanswered map[jsonrpc.ID]bool
	// answered is signalled after each response.
	answered chan struct{}
}

func newDrainingTransport(reading context.Context, inner mcp.Transport) *drainingTransport {
	return &drainingTransport{inner: inner, reading: reading, unanswered: map[jsonrpc.ID]bool{}, answered: make(chan struct{}, 1)}
}

func (t *drainingTransport) Connect(ctx context.Context) (_ mcp.Connection, err error) {
	t.Connection, err = t.inner.Connect(ctx)
	return t, err
}

func (t *drainingTransport) Read(context.Context) (jsonrpc.Message, error) {
	message, err := t.Connection.Read(t.reading)
	if err != nil {
		t.drain()
		if t.reading.Err() != nil {
			return nil, io.EOF
		}
		return nil, err
	}
	// A listen request runs until the connection ends.
	if request, ok := message.(*jsonrpc.Request); ok && request.IsCall() && request.Method != rpc.MethodListen {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.unanswered[request.ID] = true
	}
	return message, nil
}

func (t *drainingTransport) Write(ctx context.Context, message jsonrpc.Message) error {
	err := t.Connection.Write(ctx, message)
	if response, ok := message.(*jsonrpc.Response); ok {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.unanswered, response.ID)
		select {
		case t.answered <- struct{}{}:
		default:
		}
	}
	return err
}

func (t *drainingTransport) drain() {
	timeout := time.After(drainTimeout)
	for !t.isIdle() {
		select {
		case <-t.answered:
		case <-timeout:
			return
		}
	}
}

func (t *drainingTransport) isIdle() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.unanswered) == 0
}
