package sdkguard

import (
	"bytes"
	"context"
	"io"
	"net/http"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/transport"
)

// Screen refuses the requests about tasks, which the SDK does not have.
func (a *adapter) Screen(_ context.Context, message *transport.Message) *auth.Error {
	if message.ID != nil && message.Method != "" && !a.server.knows(message.Method) {
		return rpc.UnknownMethod(message.Method)
	}
	return nil
}

// Serve has the SDK answer a request that the gate has admitted.
func (a *adapter) Serve(ctx context.Context, w http.ResponseWriter, r *transport.Request) *auth.Error {
	if r.Message.IsNotification() && !a.server.knows(r.Message.Method) {
		w.WriteHeader(http.StatusAccepted) // JSON-RPC has unknown notifications ignored.
		return nil
	}
	if r.Message.Method == rpc.MethodListen && !rpc.Since2026(r.Header.Get(rpc.VersionHeader)) {
		// In a session, the SDK would go on listening after the request has ended.
		return rpc.Refusef(auth.ReasonUnknownMethod, "%s needs protocol version 2026-07-28", rpc.MethodListen)
	}
	if !r.CanStream && (r.HTTP.Method == http.MethodGet || r.Message.Method == rpc.MethodListen) {
		// The client would wait for ever for the start of the stream.
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, "this server cannot stream", http.StatusMethodNotAllowed)
		return nil
	}
	g := newGated(ctx, a, r)
	handler := a.sessionless
	if r.Session != nil {
		own, refusal := a.sessionFor(r)
		if refusal != nil {
			return refusal
		}
		defer own.release()
		handler = own.transport
		g.behind = versionValues(r.Header.Get(rpc.VersionHeader))
	}
	forwarded := r.HTTP.WithContext(g)
	forwarded.Header = r.Header
	forwarded.Body = io.NopCloser(bytes.NewReader(r.Body))
	// The SDK insists on both types. The gate answers in JSON unless there are events to send.
	forwarded.Header["Accept"] = acceptBoth
	handler.ServeHTTP(w, forwarded)
	return nil
}

var acceptBoth = []string{"application/json, text/event-stream"}
