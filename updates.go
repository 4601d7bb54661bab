package mcpguard

import (
	"context"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/updates"
	"github.com/mcpguard-go/mcpguard/tenant"
)

// ResourceUpdated tells this process's subscribers that the resource at uri has
// changed: those of the context's tenant who may still read it. It does not
// wait for them, and fails only without a tenant; outside a request, see
// tenant.NewContext. The server needs server.WithResourceCapabilities(true, …).
//
// Use it in place of mcp-go's notifications, which know no tenant and are dropped.
func (g *Guard) ResourceUpdated(ctx context.Context, uri string) error {
	id, err := tenant.FromContext(ctx)
	if err != nil {
		return rpc.Raise(ctx, rpc.Refusef(auth.ReasonInvalidTenant, "a resource update needs a tenant: %v", err))
	}
	g.updates.Publish(updates.Tenant{Namespace: identity.Namespace(ctx), ID: id}, uri)
	return nil
}

// serveUpdatesOnStdio keeps the subscriptions of stdio's one client, which has no gate, until ctx ends.
func (g *Guard) serveUpdatesOnStdio(ctx context.Context) {
	const stdioSession = "stdio"
	local := updates.Tenant{Namespace: auth.MainNamespace, ID: tenant.Default}
	deliver := func(ctx context.Context, subscriber *updates.Subscriber, listenID any) {
		defer subscriber.Close()
		subscriber.Deliver(ctx, func(uri string) {
			params := map[string]any{"uri": uri}
			if listenID != nil {
				params["_meta"] = updates.Notification(uri, listenID).Params.Meta
			}
			// It fails only when the client has gone or has stopped reading.
			_ = g.server.SendNotificationToSpecificClient(stdioSession, mcp.MethodNotificationResourceUpdated, params)
		})
	}
	onStdio := func(ctx context.Context) bool {
		session := server.ClientSessionFromContext(ctx)
		return g.server.Serves(ctx) && session != nil && session.SessionID() == stdioSession
	}

	session, hooks := g.updates.NewSubscriber(local), g.server.GetHooks()
	go deliver(ctx, session, nil)
	hooks.AddAfterSubscribe(func(ctx context.Context, _ any, request *mcp.SubscribeRequest, _ *mcp.EmptyResult) {
		if onStdio(ctx) && !session.Add(request.Params.URI) {
			g.config.Logger.Warn("a subscription beyond the limit is ignored", "limit", updates.MaxSubscriptions)
		}
	})
	hooks.AddAfterUnsubscribe(func(ctx context.Context, _ any, request *mcp.UnsubscribeRequest, _ *mcp.EmptyResult) {
		if onStdio(ctx) {
			session.Remove(request.Params.URI)
		}
	})
	hooks.AddBeforeSubscriptionsListen(func(ctx context.Context, id any, request *mcp.SubscriptionsListenRequest) {
		if onStdio(ctx) {
			listener := g.updates.NewSubscriber(local)
			for _, uri := range request.Params.Notifications.ResourceSubscriptions {
				listener.Add(uri)
			}
			go deliver(ctx, listener, id)
		}
	})
}
