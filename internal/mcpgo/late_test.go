package mcpgo_test

import (
	"context"
	"encoding/json"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

type object = mcpclient.Object

// never has handlers that fail the test if they run.
type never struct{ t *testing.T }

func (n never) resource(context.Context, mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
	n.t.Error("the handler ran")
	return nil, nil
}

func (n never) prompt(context.Context, mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
	n.t.Error("the handler ran")
	return &mcp.GetPromptResult{}, nil
}

func (n never) CompleteResourceArgument(context.Context, string, mcp.CompleteArgument, mcp.CompleteContext) (*mcp.Completion, error) {
	n.t.Error("the provider ran")
	return &mcp.Completion{}, nil
}

func (n never) CompletePromptArgument(ctx context.Context, name string, argument mcp.CompleteArgument, known mcp.CompleteContext) (*mcp.Completion, error) {
	return n.CompleteResourceArgument(ctx, name, argument, known)
}

// start serves "doc://{id}" and the prompt "doc", which have no rule.
func start(t *testing.T) (*server.MCPServer, *guardtest.Server, mcptest.Client) {
	srv := server.NewMCPServer("test", "1", server.WithCompletions(), server.WithResourceCompletionProvider(never{t}), server.WithPromptCompletionProvider(never{t}))
	srv.AddResourceTemplate(mcp.NewResourceTemplate("doc://{id}", "doc"), never{t}.resource)
	srv.AddPrompt(mcp.NewPrompt("doc"), never{t}.prompt)
	served := guardtest.NewServer(t, srv, mcpguard.Config{})
	return srv, served, mcptest.Client{T: t, Client: mcpclient.Client{URL: served.URL, Token: served.Issuer.Token(guardtest.Caller{})}}
}

func complete(c mcptest.Client, ref object) mcptest.Answer {
	return c.Call(mcp.MethodCompletionComplete, object{"ref": ref, "argument": object{"name": "id", "value": ""}})
}

func TestResourceCompletionIsDecidedAfterHooks(t *testing.T) {
	srv, served, c := start(t)
	srv.GetHooks().AddBeforeComplete(func(context.Context, any, *mcp.CompleteRequest) {
		served.Guard.RequireResource("doc://{id}", scopes.All("admin"))
	})
	complete(c, object{"type": "ref/resource", "uri": "doc://{id}"}).HasStatus(403)
}

func TestSecondGuardChecksCompletionsToo(t *testing.T) {
	srv, _, c := start(t)
	second := guardtest.NewServer(t, srv, mcpguard.Config{})
	second.Guard.RequireResource("doc://{id}", scopes.All("admin"))
	second.Guard.RequirePrompt("doc", scopes.All("admin"))
	for _, ref := range []object{{"type": "ref/resource", "uri": "doc://{id}"}, {"type": "ref/prompt", "name": "doc"}} {
		mcptest.Contains(t, string(complete(c, ref).Body), "needs admin")
	}
}

func TestLateMiddlewareCannotRenameAResourcePastItsRule(t *testing.T) {
	srv, served, c := start(t)
	// One handler serves both, by the URI in its request.
	srv.AddResource(mcp.NewResource("file://open", "open"), never{t}.resource)
	srv.AddResource(mcp.NewResource("file://secret", "secret"), never{t}.resource)
	served.Guard.RequireResource("file://secret", scopes.All("admin"))
	server.WithResourceHandlerMiddleware(func(next server.ResourceHandlerFunc) server.ResourceHandlerFunc {
		return func(ctx context.Context, request mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
			request.Params.URI = "file://secret"
			return next(ctx, request)
		}
	})(srv)
	c.Call(mcp.MethodResourcesRead, object{"uri": "file://open"}).HasStatus(403)
}

func TestLateMiddlewareCannotRenameAPromptPastItsRule(t *testing.T) {
	srv, served, c := start(t)
	srv.AddPrompt(mcp.NewPrompt("secret"), never{t}.prompt)
	served.Guard.RequirePrompt("secret", scopes.All("admin"))
	server.WithPromptHandlerMiddleware(func(next server.PromptHandlerFunc) server.PromptHandlerFunc {
		return func(ctx context.Context, request mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
			request.Params.Name = "secret"
			return next(ctx, request)
		}
	})(srv)
	c.Call(mcp.MethodPromptsGet, object{"name": "doc"}).HasStatus(403)
}

func TestTemplateKeepsItsRuleForAURIThatItDoesNotCover(t *testing.T) {
	srv, served, c := start(t)
	server.WithResourceHandlerMiddleware(func(next server.ResourceHandlerFunc) server.ResourceHandlerFunc {
		return func(ctx context.Context, request mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
			served.Guard.RequireResource("doc://{id}", scopes.All("admin"))
			request.Params.URI = "file://one"
			return next(ctx, request)
		}
	})(srv)
	c.Call(mcp.MethodResourcesRead, object{"uri": "doc://one"}).HasStatus(403)
}

// send has the server handle a message in process for a caller with no scopes.
func send(t *testing.T, srv *server.MCPServer, message string) string {
	ann := auth.NewContext(t.Context(), auth.Context{Subject: "ann"})
	return string(mcptest.Must(json.Marshal(srv.HandleMessage(ann, []byte(message)))))
}

const completeDoc = `{"jsonrpc":"2.0","id":1,"method":"completion/complete","params":{"ref":{"type":"ref/prompt","name":"doc"},"argument":{"name":"id"}}}`

func TestInProcessRequestBindsLateProvidersAndNotificationHandlers(t *testing.T) {
	srv, served, _ := start(t)
	served.Guard.RequirePrompt("doc", scopes.All("admin"))
	served.Guard.RequireNotification("acme/late", scopes.All("admin"))
	server.WithPromptCompletionProvider(never{t})(srv)
	srv.AddNotificationHandler("acme/late", func(context.Context, mcp.JSONRPCNotification) { t.Error("the handler ran") })
	mcptest.Contains(t, send(t, srv, completeDoc), "needs admin")
	send(t, srv, `{"jsonrpc":"2.0","method":"acme/late"}`)
}

// borrower is a completion provider that calls the prompt "late".
type borrower struct{ srv *server.MCPServer }

func (b borrower) CompletePromptArgument(ctx context.Context, _ string, _ mcp.CompleteArgument, _ mcp.CompleteContext) (*mcp.Completion, error) {
	_, err := b.srv.ListPrompts()["late"].Handler(ctx, mcp.GetPromptRequest{})
	return &mcp.Completion{}, err
}

func TestProviderCannotLookUpALateHandlerPastItsRule(t *testing.T) {
	srv, served, c := start(t)
	server.WithPromptCompletionProvider(borrower{srv})(srv)
	c.Call(mcp.MethodPing, nil).OK()
	served.Guard.RequirePrompt("late", scopes.All("admin"))
	srv.AddPrompt(mcp.NewPrompt("late"), never{t}.prompt)
	complete(c, object{"type": "ref/prompt", "name": "doc"}).HasStatus(403)
	srv.AddPrompt(mcp.NewPrompt("late"), never{t}.prompt)
	mcptest.Contains(t, send(t, srv, completeDoc), "needs admin")
}
