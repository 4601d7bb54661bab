package transport

import (
	"context"
	"encoding/json"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/updates"
)

func tenantOf(who *auth.Context) updates.Tenant {
	return updates.Tenant{Namespace: who.Namespace, ID: who.TenantID}
}

// subscribe keeps a session's subscriptions, which mcp-go acknowledges and forgets.
func (x *exchange) subscribe(body []byte) *auth.Error {
	message := &x.call.Message
	if message.Method == mcp.MethodResourcesUnsubscribe {
		x.session.subscriber.Remove(message.Name)
	} else if !x.session.subscriber.Add(message.Name) {
		return tooManySubscriptions()
	}
	x.forward(x.ctx, body)
	return nil
}

// listen serves a subscriptions/listen request, whose subscriptions end with it.
func (x *exchange) listen(body []byte) *auth.Error {
	x.subscriber = x.gate.Updates.NewSubscriber(tenantOf(x.caller))
	defer x.subscriber.Close()
	for _, uri := range x.call.Message.Resources {
		if !x.subscriber.Add(uri) {
			return tooManySubscriptions()
		}
	}
	ended := x.stream(body)
	if ended == nil || !x.response.isStreaming() {
		return ended
	}
	// The specification asks for a result when the server ends a subscription. mcp-go sends none once the request's context has ended.
	id := json.RawMessage(x.call.Message.ID)
	x.response.push(map[string]any{
		"jsonrpc": mcp.JSONRPC_VERSION,
		"id":      id,
		"result":  map[string]any{"resultType": mcp.ResultTypeComplete, "_meta": map[string]any{mcp.MetaKeySubscriptionID: id}},
	})
	return nil
}

func tooManySubscriptions() *auth.Error {
	return rpc.Refusef(auth.ReasonInvalidArguments, "a session or listener may subscribe to %d resources, with %d bytes of URIs in all",
		updates.MaxSubscriptions, updates.MaxBytes)
}

// deliverUpdates writes news of resources to the stream until ctx ends. Rights
// may have changed since the subscription, so they are checked for each.
func (x *exchange) deliverUpdates(ctx context.Context, opened <-chan struct{}, end context.CancelCauseFunc) {
	select {
	case <-opened:
	case <-ctx.Done():
		return
	}
	var listenID any
	if id := x.call.Message.ID; id != nil {
		listenID = json.RawMessage(id)
	}
	x.subscriber.Deliver(ctx, func(uri string) {
		current, refusal := x.identify()
		if refusal != nil {
			end(refusal)
		} else if x.gate.Policy.Admit(current, &rpc.Message{Method: mcp.MethodNotificationResourceUpdated, Kind: rpc.Resource, Name: uri}) == nil {
			x.response.push(updates.Notification(uri, listenID))
		}
	})
}

// mayHear screens what was queued for the session, whose owner may have several tokens.
func (x *exchange) mayHear(e event) bool {
	if about := x.tasksIn(e); about != nil {
		return x.mayHearOf(about)
	}
	if e.method == mcp.MethodNotificationResourceUpdated && !x.gate.Unprotected {
		x.gate.warnOfBroadcast()
		return false
	}
	return true
}
