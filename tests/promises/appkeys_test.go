package promises_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/state"
)

func TestAppKeysReachOnlyWhatAdmitsThem(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{AppKeys: true})
		f.addStateTools()
		f.add(item{Tool: "get", AppKeys: true, Handler: func(ctx context.Context, _ request) (string, error) {
			caller, _ := auth.FromContext(ctx)
			var value string
			err := state.For(ctx).Get(ctx, "key", &value)
			return fmt.Sprint(caller.Kind, " ", value), err
		}})
		f.addDirectly(item{Resource: "doc://one"})
		f.addDirectly(item{Prompt: "plain"})
		f.user("ann").Tool("put", object{"value": "acme's"}).OK()

		key := f.withKey(appkey.Spec{Scopes: []string{"read"}, Lifetime: time.Hour}).Connect()
		mcptest.Equal(t, key.Tool("get", nil).Text(), "app_key acme's")
		key.Tool("read", nil).Refused(200, 403, auth.ReasonOAuthOnly)
		key.Call("resources/read", object{"uri": "doc://one"}).Refused(200, 403, auth.ReasonOAuthOnly)
		key.Call("prompts/get", object{"name": "plain"}).Refused(200, 403, auth.ReasonOAuthOnly)
		key.Call("subscriptions/listen", object{"notifications": object{"resourceSubscriptions": []string{"doc://one"}}}).
			Refused(200, 403, auth.ReasonOAuthOnly)
		f.ran(0)

		stream := key.Listen()
		mcptest.Equal(t, appkey.Revoke(f.tenantContext("acme"), mcptest.Must(appkey.List(f.tenantContext("acme")))[0].ID), nil)
		key.Tool("get", nil).Refused(401, -32001, auth.ReasonInvalidToken)
		f.Advance(15 * time.Second)
		stream.ExpectEnd()
		mcptest.Lacks(t, f.log.String(), key.Token)
	})
}

func TestTemplateThatServesAURIMustAdmitAppKeys(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{AppKeys: true})
		// mcp-go tries templates in the order of their addition and the official SDK by their text, so the two orders agree here.
		f.addDirectly(item{Template: "doc://hr/{id}"})
		f.add(item{Template: "doc://{area}/{id}", AppKeys: true})
		f.addDirectly(item{Template: "doc://{top}/{+path}"})
		key := f.withKey(appkey.Spec{})
		key.Call("resources/read", object{"uri": "doc://hr/1"}).Refused(200, 403, auth.ReasonOAuthOnly)
		key.Call("completion/complete", completion(object{"type": "ref/resource", "uri": "doc://hr/1"})).
			Refused(200, 403, auth.ReasonOAuthOnly)
		key.Call("subscriptions/listen", object{"notifications": object{"resourceSubscriptions": []string{"doc://hr/1"}}}).
			Refused(200, 403, auth.ReasonOAuthOnly)
		f.ran(0)
		key.Call("resources/read", object{"uri": "doc://blog/1"}).OK()
	})
}

func TestEveryMatchingTemplateMustAdmitAppKeys(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{AppKeys: true})
		for text, admits := range map[string]bool{"doc://{dir}/{name}": true, "doc://private/{name}": false} {
			f.add(item{Template: text, AppKeys: admits})
		}
		key := f.withKey(appkey.Spec{Scopes: []string{"read"}}).Connect()
		key.Call("resources/read", object{"uri": "doc://private/a"}).Refused(200, 403, auth.ReasonOAuthOnly)
		subscribe(key, "doc://private/a").Refused(200, 403, auth.ReasonOAuthOnly)
		f.ran(0)
		key.Call("resources/read", object{"uri": "doc://shared/a"}).OK()
	})
}
