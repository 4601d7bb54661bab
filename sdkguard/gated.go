package sdkguard

import (
	"context"
	"net/http"
	"reflect"
	"slices"

	sdkauth "github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/transport"
)

// gated is the context of a request that the gate has admitted, on its way through the SDK.
//
// The TokenInfo is the one value that the SDK carries from each HTTP request's
// context to its message, so the message finds its gated through that.
type gated struct {
	joinedContext
	adapter *adapter
	request *transport.Request
	// info is nil for an anonymous request.
	info *sdkauth.TokenInfo
}

type gatedKey struct{}

// gatedEntry is the entry of TokenInfo.Extra that holds the request's *gated.
const gatedEntry = "github.com/mcpguard-go/mcpguard"

// opaque hides a request from code that prints or encodes a TokenInfo.
type opaque struct{ gated *gated }

func newGated(ctx context.Context, a *adapter, r *transport.Request) *gated {
	g := &gated{joinedContext: joinedContext{ctx, context.Background()}, adapter: a, request: r}
	if who := identity.Caller(ctx); who != nil {
		g.info = &sdkauth.TokenInfo{
			UserID:     who.Subject,
			Scopes:     slices.Clone(who.Scopes),
			Expiration: who.ExpiresAt,
			Extra:      map[string]any{gatedEntry: opaque{g}},
		}
	}
	return g
}

func (g *gated) Value(key any) any {
	switch key {
	case gatedKey{}:
		return g
	case tokenInfoKey:
		return g.info
	}
	return g.joinedContext.Value(key)
}

// tokenInfoKey is the SDK's unexported context key for a TokenInfo. If the SDK
// stopped using it, the messages of sessions would find no gated and be refused.
var tokenInfoKey = func() any {
	recorder := new(keyRecorder)
	sdkauth.TokenInfoFromContext(recorder)
	return recorder.key
}()

type keyRecorder struct {
	context.Context
	key any
}

func (r *keyRecorder) Value(key any) any {
	r.key = key
	return nil
}

// gatedRequest returns the admitted request that brought this very message, or nil.
func (a *adapter) gatedRequest(ctx context.Context, message mcp.Request) *gated {
	extra := message.GetExtra()
	if extra == nil {
		return nil
	}
	// An anonymous request has no TokenInfo. It has no session either, so ctx is its own.
	g, _ := ctx.Value(gatedKey{}).(*gated)
	if g == nil && extra.TokenInfo != nil {
		carried, _ := extra.TokenInfo.Extra[gatedEntry].(opaque)
		g = carried.gated
	}
	// A handler could pass its context on to another request, but that would have other headers.
	if g == nil || g.adapter != a || !isSameMap(extra.Header, g.request.Header) {
		return nil
	}
	return g
}

func isSameMap(a, b http.Header) bool {
	return reflect.ValueOf(a).UnsafePointer() == reflect.ValueOf(b).UnsafePointer()
}

// enter returns the context for the request's message, given the SDK's. Call release when the message has been handled.
func (g *gated) enter(ctx context.Context, session mcp.Session) (_ context.Context, release func()) {
	release = func() {}
	// A client cancels a call in a session with a notification, and any other by closing its request.
	if g.request.Message.ID != nil && g.request.Session == nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		stop := context.AfterFunc(g, cancel)
		release = func() {
			stop()
			cancel()
		}
	}
	return &messageContext{joinedContext: joinedContext{ctx, g}, session: session}, release
}
