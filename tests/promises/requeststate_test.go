package promises_test

import (
	"context"
	"encoding/json"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestRequestStateIsSealed(t *testing.T) {
	onBothAdaptersIn(t, version2026, func(t *testing.T, s setup) {
		keys := configFrom(t, "MCP_ENCRYPTION_KEYS="+secrets.NewKey())
		f := s.start(t, keys)
		addAsk := func(f *fixture, name string) {
			f.add(item{Tool: name, Handler: func(_ context.Context, r request) (string, error) {
				if r.RequestState == "" {
					return "", askForInput("private state")
				}
				f.runs.Add(1)
				return r.RequestState, nil
			}})
		}
		addAsk(f, "ask")
		addAsk(f, "other")
		f.addDirectly(item{Prompt: "ask"})
		f.addDirectly(item{Resource: "doc://one"})
		ann := f.user("ann")
		var asked struct{ RequestState string }
		ann.Tool("ask", json.RawMessage(`{"a":1,"b":2}`)).Decode(&asked)
		mcptest.Lacks(t, asked.RequestState, "private")
		retry := func(c mcptest.Client, name, arguments, state string) mcptest.Answer {
			return c.Call("tools/call", object{"name": name, "arguments": json.RawMessage(arguments), "requestState": state})
		}
		for _, answer := range []mcptest.Answer{
			retry(f.user("bob"), "ask", `{"a":1,"b":2}`, asked.RequestState),
			retry(ann, "other", `{"a":1,"b":2}`, asked.RequestState),
			retry(ann, "ask", `{"a":1,"b":3}`, asked.RequestState),
			retry(ann, "ask", `{"a":1,"b":2}`, "private state"),
			ann.Call("prompts/get", object{"name": "ask", "requestState": asked.RequestState}),
			ann.Call("resources/read", object{"uri": "doc://one", "requestState": asked.RequestState}),
		} {
			answer.Refused(400, -32602, auth.ReasonInvalidArguments)
		}
		f.ran(0)

		replica := s.start(t, mcpguard.Config{
			Mode:           mcpguard.ModeOAuth,
			OAuth:          f.Issuer.Config(),
			EncryptionKeys: []string{secrets.NewKey(), keys.EncryptionKeys[0]},
		})
		addAsk(replica, "ask")
		mcptest.Equal(t, retry(replica.withToken(ann.Token), "ask", `{"b":2,"a":1}`, asked.RequestState).Text(), "private state")
		f.Advance(15 * time.Minute)
		retry(ann, "ask", `{"a":1,"b":2}`, asked.RequestState).HasStatus(400)
		f.ran(0)
	})
}

func TestRequestStateIsBoundToItsMethodAndExactNumbers(t *testing.T) {
	onBothAdaptersIn(t, version2026, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addTool("ask", scopes.Rule{})
		f.addDirectly(item{Prompt: "ask", Handler: func(context.Context, request) (string, error) {
			return "", askForInput("private state")
		}})
		f.addDirectly(item{Tool: "pay", Handler: func(ctx context.Context, r request) (string, error) {
			if r.RequestState == "" {
				return "", askForInput("private state")
			}
			return f.count(ctx, r)
		}})
		ann := f.user("ann")
		var asked struct{ RequestState string }
		ann.Call("prompts/get", object{"name": "ask"}).Decode(&asked)
		mcptest.Lacks(t, asked.RequestState, "private")
		ann.Call("prompts/get", object{"name": "ask", "requestState": asked.RequestState}).OK()
		ann.Call("tools/call", object{"name": "ask", "requestState": asked.RequestState}).Refused(400, -32602, auth.ReasonInvalidArguments)

		// These two numbers are the same float64.
		ann.Tool("pay", json.RawMessage(`{"account":9007199254740992}`)).Decode(&asked)
		retry := object{"name": "pay", "arguments": json.RawMessage(`{"account":9007199254740993}`), "requestState": asked.RequestState}
		ann.Call("tools/call", retry).Refused(400, -32602, auth.ReasonInvalidArguments)
		f.ran(0)
	})
}
