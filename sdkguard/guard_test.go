package sdkguard_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	sdkauth "github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/sdkguard"
)

func TestMistakesAreReportedAtStartUp(t *testing.T) {
	_, err := sdkguard.New(t.Context(), nil, mcpguard.Config{})
	mcptest.Contains(t, fmt.Sprint(err), "the server is nil")

	srv := newServer(nil)
	_, err = sdkguard.New(t.Context(), srv, mcpguard.Config{Mode: "other"})
	mcptest.Contains(t, fmt.Sprint(err), "MCP_AUTH_MODE")
	f := start(t, srv, mcpguard.Config{})
	_, err = sdkguard.New(t.Context(), srv, mcpguard.Config{})
	mcptest.Contains(t, fmt.Sprint(err), "has a guard already")

	type input struct {
		Team string `json:"team"`
	}
	handler := func(context.Context, *mcp.CallToolRequest, input) (*mcp.CallToolResult, any, error) {
		return nil, nil, nil
	}
	for want, add := range map[string]func(){
		`reads the argument "teamId"`: func() {
			sdkguard.AddTool(f.guard, sdkguard.Tool{Tool: &mcp.Tool{Name: "t"}, Scopes: scopes.All("team:{teamId}:write")}, handler)
		},
		"has no name":    func() { sdkguard.AddTool(f.guard, sdkguard.Tool{}, handler) },
		"has no Handler": func() { sdkguard.AddTool[input, any](f.guard, sdkguard.Tool{Tool: &mcp.Tool{Name: "t"}}, nil) },
		"is malformed": func() {
			f.guard.AddResourceTemplate(sdkguard.ResourceTemplate{Template: &mcp.ResourceTemplate{URITemplate: "a://{"}}, nil)
		},
	} {
		func() {
			defer func() { mcptest.Contains(t, fmt.Sprint(recover()), want) }()
			add()
		}()
	}
}

func TestWhatTheSDKLacksIsReportedAndRefused(t *testing.T) {
	type params struct{ mcp.ParamsBase }
	type result struct{ mcp.ResultBase }
	config := mcpguard.Config{MaxTaskTTL: time.Hour}
	config.HTTP.ServerOptions = append(config.HTTP.ServerOptions, nil)
	f := start(t, newServer(nil), config)
	mcptest.Equal(t, mcp.AddReceivingCustomMethod(f.srv, "acme/search", func(context.Context, *mcp.ServerSession, *params) (*result, error) {
		f.runs.Add(1)
		return new(result), nil
	}), nil)
	c := f.ann().Connect()
	mcptest.Contains(t, f.log.String(), "a custom method has no rule")
	c.Call("acme/search", nil).Refused(200, -32601, auth.ReasonUnknownMethod)
	c.Call("tasks/list", nil).Refused(200, -32601, auth.ReasonUnknownMethod)
	c.Send("POST", `{"jsonrpc":"2.0","method":"acme/search"}`).HasStatus(400)
	c.Send("POST", `{"jsonrpc":"2.0","method":"notifications/unknown"}`).HasStatus(202)
	f.assertRuns(0)
	mcptest.Contains(t, f.log.String(), "HTTP.ServerOptions", "MCP_TASK_MAX_TTL", "method=acme/search")
	mcptest.Contains(t, start(t, newServer(nil), mcpguard.Config{DefaultTaskTTL: time.Minute}).log.String(), "MCP_TASK_DEFAULT_TTL")
}

func TestTokenInfoAndMiddlewareSeeThisRequestsCaller(t *testing.T) {
	seen := make(chan string, 2)
	observe := func(next mcp.MethodHandler) mcp.MethodHandler {
		return func(ctx context.Context, method string, request mcp.Request) (mcp.Result, error) {
			if who, _ := auth.FromContext(ctx); method == "tools/call" {
				seen <- fmt.Sprint(who.Scopes)
			}
			return next(ctx, method, request)
		}
	}
	srv := newServer(nil)
	srv.AddReceivingMiddleware(observe)
	f := start(t, srv, mcpguard.Config{})
	sdkguard.AddTool(f.guard, sdkguard.Tool{Tool: &mcp.Tool{Name: "info"}, Scopes: scopes.Public()},
		func(ctx context.Context, request *mcp.CallToolRequest, _ any) (*mcp.CallToolResult, any, error) {
			info := request.Extra.TokenInfo
			if info == nil || info != sdkauth.TokenInfoFromContext(ctx) {
				return text(fmt.Sprint(info, sdkauth.TokenInfoFromContext(ctx))), nil, nil
			}
			return text(fmt.Sprint(info.UserID, info.Scopes, info.Expiration.IsZero(), request.Extra.Header["Authorization"])), nil, nil
		})
	weaker := f.ann("read")
	weaker.Session = f.ann("admin").Connect().Session
	srv.AddReceivingMiddleware(observe)

	mcptest.Equal(t, weaker.Tool("info", nil).Text(), "ann[read] false []")
	mcptest.Equal(t, <-seen+<-seen, "[read][read]")
	mcptest.Equal(t, f.anonymous().Tool("info", nil).Text(), "<nil> <nil>")
}

func TestNotificationHandlersObeyTheirRules(t *testing.T) {
	seen := make(chan string, 3)
	f := start(t, newServer(&mcp.ServerOptions{
		RootsListChangedHandler: func(ctx context.Context, _ *mcp.RootsListChangedRequest) { //nolint:staticcheck // Programs still set it.
			who, _ := auth.FromContext(ctx)
			seen <- fmt.Sprint(who.Scopes)
		},
	}), mcpguard.Config{})
	f.guard.RequireNotification("notifications/roots/list_changed", scopes.All("roots"))
	allowed := f.ann("roots").Connect()
	refused := f.ann("read")
	refused.Session = allowed.Session
	// The SDK handles a session's notifications in order.
	for _, c := range []mcptest.Client{refused, allowed} {
		c.Send("POST", `{"jsonrpc":"2.0","method":"notifications/roots/list_changed"}`).HasStatus(202)
	}
	mcptest.Equal(t, <-seen, "[roots]")
}

func TestSubscriptionThatTheProgramRefusesDeliversNothing(t *testing.T) {
	f := start(t, newServer(&mcp.ServerOptions{
		SubscribeHandler: func(_ context.Context, request *mcp.SubscribeRequest) error {
			if request.Params.URI == "a://secret" {
				return errors.New("not for you")
			}
			return nil
		},
		UnsubscribeHandler: func(context.Context, *mcp.UnsubscribeRequest) error { return nil },
	}), mcpguard.Config{})
	c := f.ann().Connect()
	mcptest.Contains(t, string(c.Call("resources/subscribe", mcpclient.Object{"uri": "a://secret"}).Body), "not for you")
	stream := c.Listen("a://open")
	acme := guardtest.Context(t, guardtest.Caller{Tenant: "acme"})
	for _, uri := range []string{"a://secret", "a://open"} {
		mcptest.Equal(t, f.guard.ResourceUpdated(acme, uri), nil)
	}
	mcptest.Contains(t, stream.Expect("notifications/resources/updated"), "a://open")
}

// For an older client the SDK asks the question itself, and calls the handler again inside the guard's middleware.
func TestEachRoundOfAQuestionPassesTheRule(t *testing.T) {
	for _, version := range []string{"2025-11-25", "2026-07-28"} {
		f := start(t, newServer(nil), mcpguard.Config{})
		sdkguard.AddTool(f.guard, sdkguard.Tool{Tool: &mcp.Tool{Name: "ask"}},
			func(_ context.Context, request *mcp.CallToolRequest, _ any) (*mcp.CallToolResult, any, error) {
				f.runs.Add(1)
				if request.Params.RequestState != "" {
					return text(request.Params.RequestState), nil, nil
				}
				question := &mcp.ElicitParams{Message: "Sure?", RequestedSchema: json.RawMessage(`{"type":"object"}`)}
				return &mcp.CallToolResult{InputRequests: mcp.InputRequestMap{"q": question}, RequestState: "asked"}, nil, nil
			})
		var denyMeanwhile atomic.Bool
		client := mcp.NewClient(&mcp.Implementation{Name: "test"}, &mcp.ClientOptions{
			ElicitationHandler: func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
				if denyMeanwhile.Load() {
					f.guard.DenyTools("ask")
				}
				return &mcp.ElicitResult{Action: "accept"}, nil
			},
		})
		connection := &mcp.StreamableClientTransport{Endpoint: f.URL, HTTPClient: &http.Client{Transport: bearer(f.ann().Token)}}
		session := mcptest.Must(client.Connect(t.Context(), connection, &mcp.ClientSessionOptions{ProtocolVersion: version}))
		mcptest.Equal(t, session.InitializeResult().ProtocolVersion, version)

		result := mcptest.Must(session.CallTool(t.Context(), &mcp.CallToolParams{Name: "ask"}))
		mcptest.Equal(t, result.Content[0].(*mcp.TextContent).Text, "asked")
		f.assertRuns(2)

		denyMeanwhile.Store(true)
		_, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "ask"})
		mcptest.Contains(t, fmt.Sprint(err), "is blocked")
		f.assertRuns(1)
		mcptest.Equal(t, session.Close(), nil)
	}
}

func TestCallsOfAnEndedSessionFinishOrTimeOut(t *testing.T) {
	for _, finishes := range []bool{true, false} {
		f := start(t, newServer(nil), mcpguard.Config{})
		c := f.ann().Connect()
		running := make(chan *mcp.ServerSession)
		finish := make(chan struct{})
		sdkguard.AddTool(f.guard, sdkguard.Tool{Tool: &mcp.Tool{Name: "wait"}},
			func(ctx context.Context, request *mcp.CallToolRequest, _ any) (*mcp.CallToolResult, any, error) {
				running <- request.Session
				select {
				case <-finish:
					return text("finished"), nil, nil
				case <-ctx.Done():
					return nil, nil, ctx.Err()
				}
			})
		answered := make(chan *mcpclient.Answer, 1)
		go func() {
			answer, _ := c.Client.Call(t.Context(), "tools/call", mcpclient.Object{"name": "wait"})
			answered <- answer
		}()
		session := <-running
		mcptest.Equal(t, session.ID(), c.Session)
		c.Send("DELETE", "").HasStatus(200)
		if finishes {
			close(finish)
		}
		// The timeout is set in the background, so the clock moves until it has taken effect.
		for !finishes && len(answered) == 0 {
			f.Advance(10 * time.Minute)
			runtime.Gosched()
		}
		mcptest.Equal(t, strings.Contains(string((<-answered).Body), "finished"), finishes)
		_ = session.Wait()
		mcptest.Equal(t, len(slices.Collect(f.srv.Sessions())), 0)
	}
}

func TestSessionRequestsKeepTheSDKsHeaderChecks(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	c := f.ann("read").Connect()
	c.With("Content-Type", "text/plain").Tool("whoami", nil).Refused(400, -32600, auth.ReasonInvalidRequest)
	c.With("Mcp-Protocol-Version", "2020-01-01").Tool("whoami", nil).Refused(400, -32600, auth.ReasonInvalidRequest)
	f.assertRuns(0)
}
