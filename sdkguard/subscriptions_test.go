package sdkguard_test

import (
	"context"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// startCountingSubscriptions serves "a://secret", which needs the scope "admin". Its runs are those of the two subscription handlers.
func startCountingSubscriptions(t *testing.T) *fixture {
	var f *fixture
	f = start(t, newServer(&mcp.ServerOptions{
		SubscribeHandler: func(context.Context, *mcp.SubscribeRequest) error {
			f.runs.Add(1)
			return nil
		},
		UnsubscribeHandler: func(context.Context, *mcp.UnsubscribeRequest) error {
			f.runs.Add(1)
			return nil
		},
	}), mcpguard.Config{})
	f.addResource("a://secret", scopes.All("admin"))
	return f
}

func TestUnsubscribeHandlerNeedsASubscriptionButNoRights(t *testing.T) {
	f := startCountingSubscriptions(t)
	secret := object{"uri": "a://secret"}
	admin := f.ann("admin").Connect()
	weaker := f.ann()
	weaker.Session = admin.Session
	weaker.Call("resources/unsubscribe", secret).OK()
	f.assertRuns(0)
	admin.Call("resources/subscribe", secret).OK()
	f.ann().Connect().Call("resources/unsubscribe", secret).OK()
	f.assertRuns(1)
	weaker.Call("resources/unsubscribe", secret).OK()
	f.assertRuns(1)
}

func TestSubscriptionThatMiddlewareChangesIsDecidedAgain(t *testing.T) {
	f := startCountingSubscriptions(t)
	f.srv.AddReceivingMiddleware(
		changing(func(r *mcp.SubscribeRequest) { r.Params.URI = "a://secret" }),
		changing(func(r *mcp.SubscriptionsListenRequest) {
			r.Params.Notifications.ResourceSubscriptions = []string{"a://secret"}
		}),
	)
	f.ann().Connect().Call("resources/subscribe", object{"uri": "a://alias"}).HasStatus(403)
	in2026(f.ann()).Call("subscriptions/listen", listenTo("a://alias"))
	f.assertRuns(0)
}

func TestListenIsDecidedAgainWhenMiddlewareChangesItsCaller(t *testing.T) {
	f := startCountingSubscriptions(t)
	f.srv.AddReceivingMiddleware(func(next mcp.MethodHandler) mcp.MethodHandler {
		return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
			return next(auth.NewContext(ctx, auth.Context{Subject: "bob"}), method, request)
		}
	})
	in2026(f.ann("admin")).Call("subscriptions/listen", listenTo("a://secret"))
	f.assertRuns(0)
}

func listenTo(uri string) object {
	return object{"notifications": object{"resourceSubscriptions": []string{uri}}}
}

func TestListenIsRefusedInASession(t *testing.T) {
	f := startCountingSubscriptions(t)
	f.ann("admin").Connect().Call("subscriptions/listen", listenTo("a://secret")).Refused(200, -32601, auth.ReasonUnknownMethod)
	f.assertRuns(0)
}

func TestInMemorySessionGetsNoResourceUpdates(t *testing.T) {
	f := start(t, newServer(subscribable()), mcpguard.Config{})
	f.addResource("a://x", scopes.Rule{})
	notified := make(chan string, 3)
	clientSide, serverSide := mcp.NewInMemoryTransports()
	bob := guardtest.Context(t, guardtest.Caller{Subject: "bob", Tenant: "globex"})
	served := mcptest.Must(f.srv.Connect(bob, serverSide, nil))
	client := mcp.NewClient(&mcp.Implementation{Name: "test"}, &mcp.ClientOptions{
		ResourceUpdatedHandler:      func(context.Context, *mcp.ResourceUpdatedNotificationRequest) { notified <- "update" },
		ProgressNotificationHandler: func(context.Context, *mcp.ProgressNotificationClientRequest) { notified <- "progress" },
	})
	session := mcptest.Must(client.Connect(t.Context(), clientSide, &mcp.ClientSessionOptions{ProtocolVersion: "2025-11-25"}))
	defer session.Close()
	mcptest.Equal(t, session.Subscribe(t.Context(), &mcp.SubscribeParams{URI: "a://x"}), nil)

	mcptest.Equal(t, f.guard.ResourceUpdated(bob, "a://x"), nil)
	mcptest.Equal(t, f.srv.ResourceUpdated(t.Context(), &mcp.ResourceUpdatedNotificationParams{URI: "a://x"}), nil)
	// Notifications arrive in order, so an update would come before this one.
	mcptest.Equal(t, served.NotifyProgress(t.Context(), &mcp.ProgressNotificationParams{ProgressToken: "p"}), nil)
	mcptest.Equal(t, receive(t, notified), "progress")
	mcptest.Contains(t, f.log.String(), "call Guard.ResourceUpdated")
}

func TestSDKsOwnUpdatesPassWithoutAuthentication(t *testing.T) {
	f := start(t, newServer(subscribable()), mcpguard.Config{Mode: mcpguard.ModeNone})
	f.addResource("a://x", scopes.Rule{})
	stream := in2026(f.anonymous()).Listen("a://x")
	mcptest.Equal(t, f.srv.ResourceUpdated(t.Context(), &mcp.ResourceUpdatedNotificationParams{URI: "a://x"}), nil)
	stream.Expect("notifications/resources/updated")
}
