package sdkguard

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"reflect"
	"slices"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	sdkauth "github.com/modelcontextprotocol/go-sdk/auth"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/transport"
)

// gated is a request that the gate has admitted, on its way through the SDK.
type gated struct {
	adapter *adapter
	// ctx holds the request's caller and the guard's values.
	ctx       context.Context
	request   *transport.Request
	response  http.ResponseWriter
	keepAlive keepAlive
}

// enter returns the context for the request's message, given the SDK's. Call release when the message has been handled.
func (g *gated) enter(ctx context.Context, session mcp.Session) (_ context.Context, release func()) {
	release = func() {}
	if g.request.Message.ID != nil {
		g.keepAlive.start(clock.From(g.ctx), g.response)
	}
	// A client cancels a call in a session with a notification, and any other by closing its request.
	if g.request.Message.ID != nil && g.request.Session == nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		stop := context.AfterFunc(g.ctx, cancel)
		release = func() {
			stop()
			cancel()
		}
	}
	return &messageContext{joinedContext: joinedContext{ctx, g.ctx}, session: session}, release
}

// gatedKey is the context key of a sessionless request's *gated.
type gatedKey struct{}

// gatedEntry is the entry of TokenInfo.Extra that holds the request's *gated.
const gatedEntry = "github.com/mcpguard-go/mcpguard"

// Screen refuses the requests about tasks, which the SDK does not have.
func (a *adapter) Screen(_ context.Context, message *transport.Message) *auth.Error {
	if message.ID != nil && message.Method != "" && !a.server.knows(message.Method) {
		return rpc.Refusef(auth.ReasonUnknownMethod, "method %.100q not found", message.Method)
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
	handler := a.sessionless
	if r.Session != nil {
		own, refusal := a.sessionFor(r)
		if refusal != nil {
			return refusal
		}
		defer own.release()
		handler = own.transport
		ctx = withVersion(ctx, r.Header.Get(rpc.VersionHeader))
	}
	g := &gated{adapter: a, request: r, response: w, ctx: ctx}
	if r.Session == nil {
		g.ctx = context.WithValue(ctx, gatedKey{}, g)
	}
	forwarded := r.HTTP.WithContext(g.ctx)
	forwarded.Header = r.Header
	forwarded.Body = io.NopCloser(bytes.NewReader(r.Body))
	// The SDK insists on both types. The gate answers in JSON unless there are events to send.
	forwarded.Header["Accept"] = acceptBoth
	if who := identity.Caller(ctx); who != nil {
		handler = g.withTokenInfo(who, handler)
	}
	defer g.keepAlive.stop()
	handler.ServeHTTP(w, forwarded)
	return nil
}

var acceptBoth = []string{"application/json, text/event-stream"}

// withTokenInfo gives the request a TokenInfo for who. It is the one value that the SDK carries
// from each HTTP request to its message, and only RequireBearerToken can set it.
func (g *gated) withTokenInfo(who *auth.Context, next http.Handler) http.Handler {
	info := &sdkauth.TokenInfo{UserID: who.Subject, Scopes: slices.Clone(who.Scopes), Extra: map[string]any{gatedEntry: g}}
	verify := func(context.Context, string, *http.Request) (*sdkauth.TokenInfo, error) { return info, nil }
	g.request.Header["Authorization"] = placeholderCredential
	return sdkauth.RequireBearerToken(verify, anyExpiry)(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		delete(r.Header, "Authorization")
		// The expiry is set only now, since the strategy has judged it with its own leeway.
		info.Expiration = who.ExpiresAt
		g.ctx = r.Context()
		next.ServeHTTP(w, r)
	}))
}

var (
	placeholderCredential = []string{"Bearer checked"}
	anyExpiry             = &sdkauth.RequireBearerTokenOptions{AllowMissingExpiration: true}
)

// gatedRequest returns the admitted request that brought this very message, or nil.
func (a *adapter) gatedRequest(ctx context.Context, message mcp.Request) *gated {
	extra := message.GetExtra()
	if extra == nil {
		return nil
	}
	// An anonymous request has no TokenInfo. It has no session either, so ctx is its own.
	g, _ := ctx.Value(gatedKey{}).(*gated)
	if g == nil && extra.TokenInfo != nil {
		g, _ = extra.TokenInfo.Extra[gatedEntry].(*gated)
	}
	// A handler could pass its context on to another request, but that would have other headers.
	if g == nil || g.adapter != a || reflect.ValueOf(extra.Header).UnsafePointer() != reflect.ValueOf(g.request.Header).UnsafePointer() {
		return nil
	}
	return g
}
