package transport

import (
	"context"
	"encoding/json"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/tenant"
)

// ResourceUpdated notifies this process's subscribers of uri who belong to the
// context's tenant and may still read it. It does not wait for them.
func (g *Gate) ResourceUpdated(ctx context.Context, uri string) error {
	id, err := tenant.FromContext(ctx)
	if err != nil {
		return rpc.Raise(ctx, rpc.Refusef(auth.ReasonInvalidTenant, "a resource update needs a tenant: %v", err))
	}
	g.updates.publish(tenantKey{identity.Namespace(ctx), id}, uri)
	return nil
}

func tenantOf(who *auth.Context) tenantKey { return tenantKey{who.Namespace, who.TenantID} }

// subscribe adds a subscription to the session if the SDK accepts it. The gate
// keeps subscriptions itself, because the SDKs do not keep tenants apart.
func (x *exchange) subscribe(body []byte) *auth.Error {
	uri := x.call.Message.Name
	subscriber := x.session.subscriber
	if !subscriber.hasRoom(uri) {
		return tooManySubscriptions()
	}
	x.response.onResult = func() {
		if !subscriber.add(uri) {
			x.gate.config.Logger.WarnContext(x.ctx, "a subscription beyond the limit is ignored", "limit", rpc.MaxSubscriptions)
		}
	}
	return x.forward(x.ctx, body)
}

// listen serves a subscriptions/listen request, whose subscriptions end with it.
func (x *exchange) listen(body []byte) *auth.Error {
	x.subscriber = x.gate.updates.newSubscriber(tenantOf(x.caller))
	defer x.subscriber.close()
	for _, uri := range x.call.Message.Resources {
		if !x.subscriber.add(uri) {
			return tooManySubscriptions()
		}
	}
	ended := x.stream(body)
	if ended == nil || !x.response.isStreaming() {
		return ended
	}
	// The specification asks for a result when the server ends a subscription,
	// and the SDKs send none once the request's context has ended.
	id := json.RawMessage(x.call.Message.ID)
	x.response.push(map[string]any{
		"jsonrpc": rpc.Version,
		"id":      id,
		"result":  map[string]any{"resultType": "complete", "_meta": map[string]any{rpc.SubscriptionIDKey: id}},
	})
	return nil
}

func tooManySubscriptions() *auth.Error {
	return rpc.Refusef(auth.ReasonInvalidArguments, "a session or listener may subscribe to %d resources, with %d bytes of URIs in all",
		rpc.MaxSubscriptions, maxSubscribedBytes)
}

// deliverUpdates writes resource updates to the stream until ctx ends. The caller's
// rights may have changed since the subscription, so they are checked for each update.
func (x *exchange) deliverUpdates(ctx context.Context, opened <-chan struct{}, end context.CancelCauseFunc) {
	select {
	case <-opened:
	case <-ctx.Done():
		return
	}
	x.subscriber.deliver(ctx, func(uri string) {
		current, _, refusal := x.identify()
		if refusal != nil {
			end(refusal)
			return
		}
		allowed, _ := x.gate.config.Policy.Admit(current, &Message{Method: rpc.NotificationResourceUpdated, Kind: rpc.Resource, Name: uri})
		if !allowed {
			return
		}
		params := map[string]any{"uri": uri}
		if id := x.call.Message.ID; id != nil {
			params["_meta"] = map[string]any{rpc.SubscriptionIDKey: json.RawMessage(id)}
		}
		x.response.push(map[string]any{"jsonrpc": rpc.Version, "method": rpc.NotificationResourceUpdated, "params": params})
	})
}
