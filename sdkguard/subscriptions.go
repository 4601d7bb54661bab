package sdkguard

import (
	"context"
	"slices"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// bindSubscriptions puts the last check before the server's SubscribeHandler, if it has one.
func (a *adapter) bindSubscriptions() {
	options := a.server.options
	subscribe := options.SubscribeHandler
	unsubscribe := options.UnsubscribeHandler
	if subscribe == nil {
		return
	}
	options.SubscribeHandler = func(ctx context.Context, request *mcp.SubscribeRequest) (err error) {
		defer containPanic(ctx, a.policy, &err)
		if a.admittedToListen(ctx, request.Params.URI) {
			return subscribe(ctx, request)
		}
		ctx, refusal := a.policy.CheckSubscription(ctx, request.Params.URI)
		if refusal != nil {
			return refusal
		}
		return subscribe(ctx, request)
	}
	// Ending a subscription needs no rights, since its owner may have lost them. It does need a subscription.
	options.UnsubscribeHandler = func(ctx context.Context, request *mcp.UnsubscribeRequest) (err error) {
		defer containPanic(ctx, a.policy, &err)
		if !a.server.isSubscribed(request.Session, request.Params.URI) {
			return nil
		}
		return unsubscribe(ctx, request)
	}
}

// admittedToListen reports whether the gate has admitted the context's caller with a listen request for uri.
func (a *adapter) admittedToListen(ctx context.Context, uri string) bool {
	current := a.policy.Call(ctx)
	return current != nil && current.Caller != nil && current.Caller == identity.Caller(ctx) && slices.Contains(current.Message.Resources, uri)
}

// dropBroadcasts keeps the SDK's own resource updates, which know no tenant, from every session but stdio's.
func (a *adapter) dropBroadcasts(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
		if method != rpc.NotificationResourceUpdated || a.policy.Unprotected() || request.GetSession() == a.stdio.Load() {
			return next(ctx, method, request)
		}
		a.policy.WarnOnce("broadcast", "a resource update sent through the SDK was dropped, since it names no tenant; call Guard.ResourceUpdated")
		return nil, nil
	}
}
