package sdkguard_test

import (
	"context"
	"sync"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// brittle panics when it is encoded.
type brittle struct{}

func (brittle) MarshalJSON() ([]byte, error) { panic("private detail") }

func assertContained(t *testing.T, answer mcptest.Answer) {
	t.Helper()
	mcptest.Lacks(t, string(answer.Refused(200, -32603, auth.ReasonInternalError).Body), "private detail")
}

// onOwnGoroutine is middleware that runs the handler as one with a timeout would.
func onOwnGoroutine(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (result mcp.Result, err error) {
		var group sync.WaitGroup
		group.Go(func() { result, err = next(ctx, method, request) })
		group.Wait()
		return result, err
	}
}

func TestPanicOnAGoroutineOfMiddlewareIsContained(t *testing.T) {
	f := start(t, newServer(&mcp.ServerOptions{
		InitializedHandler: func(context.Context, *mcp.InitializedRequest) { panic("in a notification") },
		CompletionHandler:  func(context.Context, *mcp.CompleteRequest) (*mcp.CompleteResult, error) { panic("private detail") },
		UnsubscribeHandler: func(context.Context, *mcp.UnsubscribeRequest) error { panic("private detail") },
		SubscribeHandler: func(_ context.Context, request *mcp.SubscribeRequest) error {
			if request.Params.URI == "a://panic" {
				panic("private detail")
			}
			return nil
		},
	}), mcpguard.Config{})
	f.srv.AddReceivingMiddleware(onOwnGoroutine)
	f.addTool("panic", func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) { panic("private detail") })
	f.srv.AddPrompt(&mcp.Prompt{Name: "p"}, nil)
	c := f.ann().Connect()
	c.Send("POST", `{"jsonrpc":"2.0","method":"notifications/initialized"}`).HasStatus(202)
	assertContained(t, c.Tool("panic", nil))
	assertContained(t, c.Call("completion/complete", object{"ref": object{"type": "ref/prompt", "name": "p"}, "argument": object{"name": "a", "value": ""}}))
	assertContained(t, c.Call("resources/subscribe", object{"uri": "a://panic"}))
	c.Call("resources/subscribe", object{"uri": "a://x"}).OK()
	assertContained(t, c.Call("resources/unsubscribe", object{"uri": "a://x"}))
	mcptest.Contains(t, f.log.String(), "in a notification", "private detail")
}

func TestPanicInMiddlewareIsContained(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	f.srv.AddReceivingMiddleware(changing(func(*mcp.CallToolRequest) { panic("private detail") }))
	assertContained(t, f.ann("read").Tool("whoami", nil))
	f.assertRuns(0)
}

func TestPanicWhileAToolsResultIsEncodedIsContained(t *testing.T) {
	f := start(t, newServer(nil), mcpguard.Config{})
	meta := mcp.Meta{"key": brittle{}}
	plain := text("plain").Content
	for name, result := range map[string]*mcp.CallToolResult{
		"structured": {Content: plain, StructuredContent: brittle{}},
		"meta":       {Content: plain, Meta: meta},
		"question":   {InputRequests: mcp.InputRequestMap{"q": &mcp.ElicitParams{RequestedSchema: brittle{}}}},
		"text":       {Content: []mcp.Content{&mcp.TextContent{Meta: meta}}},
		"image":      {Content: []mcp.Content{plain[0], &mcp.ImageContent{Meta: meta}}},
		"audio":      {Content: []mcp.Content{&mcp.AudioContent{Meta: meta}}},
		"link":       {Content: []mcp.Content{&mcp.ResourceLink{Meta: meta}}},
	} {
		f.addTool(name, func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) { return result, nil })
		assertContained(t, in2026(f.ann()).Tool(name, nil))
	}
}

func TestPanicWhileAnotherResultIsEncodedIsContained(t *testing.T) {
	meta := mcp.Meta{"key": brittle{}}
	f := start(t, newServer(&mcp.ServerOptions{
		CompletionHandler: func(context.Context, *mcp.CompleteRequest) (*mcp.CompleteResult, error) {
			return &mcp.CompleteResult{Meta: meta}, nil
		},
	}), mcpguard.Config{})
	f.srv.AddPrompt(&mcp.Prompt{Name: "p"}, func(context.Context, *mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
		return &mcp.GetPromptResult{Meta: meta}, nil
	})
	assertContained(t, f.ann().Call("prompts/get", object{"name": "p"}))
	assertContained(t, f.ann().Call("completion/complete", object{"ref": object{"type": "ref/prompt", "name": "p"}, "argument": object{"name": "a", "value": ""}}))
	for uri, result := range map[string]*mcp.ReadResourceResult{
		"a://outer": {Contents: []*mcp.ResourceContents{{Text: "data"}}, Meta: meta},
		"a://inner": {Contents: []*mcp.ResourceContents{{Text: "data", Meta: meta}}},
	} {
		f.srv.AddResource(&mcp.Resource{URI: uri}, func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) { return result, nil })
		assertContained(t, f.ann().Call("resources/read", object{"uri": uri}))
	}
}
