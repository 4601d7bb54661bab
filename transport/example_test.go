package transport_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/transport"
)

// pong is the smallest adapter: it answers every request with an empty result.
type pong struct{}

func (pong) Screen(context.Context, *transport.Message) *auth.Error { return nil }
func (pong) EndSession(string)                                      {}

func (pong) Serve(_ context.Context, w http.ResponseWriter, r *transport.Request) *auth.Error {
	w.Header().Set("Content-Type", "application/json")
	fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"result":{}}`, r.Message.ID)
	return nil
}

// noCalls is a policy that refuses tool calls and admits the rest.
type noCalls struct{}

func (noCalls) Refused(context.Context, *transport.Message, *auth.Error) {}
func (noCalls) AdmitsAnonymous() bool                                    { return false }
func (noCalls) DeclaredScopes() []string                                 { return nil }

func (noCalls) Admit(_ context.Context, message *transport.Message) (bool, *auth.Error) {
	if message.Method == "tools/call" {
		return false, &auth.Error{Reason: auth.ReasonMissingScope, Scopes: []string{"tools"}}
	}
	return true, nil
}

// A gate needs no MCP SDK, only an adapter and a policy.
func ExampleNew() {
	store, _ := state.Open(context.Background(), "memory:")
	gate, err := transport.New(transport.Config{
		Adapter:              pong{},
		Policy:               noCalls{},
		Strategy:             auth.NewNone(),
		Store:                store,
		Logger:               slog.Default(),
		EndpointPath:         "/mcp",
		MaxBodyBytes:         1 << 20,
		MaxSessionsPerCaller: 16,
		SessionIdleTimeout:   time.Hour,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer gate.Close()
	for _, method := range []string{"ping", "tools/call"} {
		response := httptest.NewRecorder()
		body := strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"` + method + `"}`)
		gate.ServeHTTP(response, httptest.NewRequest(http.MethodPost, "http://localhost/mcp", body))
		fmt.Println(method, response.Code)
	}
	// Output:
	// ping 200
	// tools/call 403
}
