package promises_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
)

// methodName is the type in which the test client takes a JSON-RPC method.
type methodName = mcp.MCPMethod

// mcpGoServer is the sdkServer for mcp-go.
type mcpGoServer struct {
	srv      *server.MCPServer
	guarded  *mcpguard.Guard
	complete handler
	replay   bool
	sessions atomic.Int32
}

func newMCPGoServer(o options, complete handler) *mcpGoServer {
	s := &mcpGoServer{complete: complete, replay: o.Replay}
	hooks := new(server.Hooks)
	hooks.AddOnRegisterSession(func(context.Context, server.ClientSession) { s.sessions.Add(1) })
	hooks.AddOnUnregisterSession(func(context.Context, server.ClientSession) { s.sessions.Add(-1) })
	all := []server.ServerOption{
		server.WithHooks(hooks), server.WithToolCapabilities(true), server.WithResourceCapabilities(true, true), server.WithLogging(),
		server.WithCompletions(), server.WithResourceCompletionProvider(s), server.WithPromptCompletionProvider(s),
	}
	if o.PageSize > 0 {
		all = append(all, server.WithPaginationLimit(o.PageSize))
	}
	if o.PublicCache {
		all = append(all, server.WithCacheHints(60_000, mcp.CacheScopePublic))
	}
	if o.Recovery {
		all = append(all, server.WithRecovery())
	}
	s.srv = server.NewMCPServer("test", "1", all...)
	if o.Middleware != nil {
		s.use(o.Middleware)
	}
	return s
}

func (s *mcpGoServer) guard(ctx context.Context, config mcpguard.Config) (*mcpguard.Core, error) {
	if s.replay {
		config.HTTP.ServerOptions = []server.StreamableHTTPOption{server.WithEventStore(server.NewInMemoryEventStore())}
	}
	guarded, err := mcpguard.New(ctx, s.srv, config)
	if err != nil {
		return nil, err
	}
	s.guarded = guarded
	return guarded.Core, nil
}

func (s *mcpGoServer) add(it item) {
	switch {
	case it.Tool != "":
		tool, handle := s.tool(it)
		s.guarded.AddTool(mcpguard.Tool{Tool: tool, Scopes: it.Scopes, Target: it.Target, AppKeys: it.AppKeys, Handler: handle})
	case it.Prompt != "":
		prompt, handle := s.prompt(it)
		s.guarded.AddPrompt(mcpguard.Prompt{Prompt: prompt, Scopes: it.Scopes, Target: it.Target, AppKeys: it.AppKeys, Handler: handle})
	case it.Resource != "":
		s.guarded.AddResource(mcpguard.Resource{
			Resource: s.resource(it), Scopes: it.Scopes, Target: it.Target, AppKeys: it.AppKeys, Handler: s.reader(it),
		})
	default:
		s.guarded.AddResourceTemplate(mcpguard.ResourceTemplate{
			Template: s.template(it), Scopes: it.Scopes, Target: it.Target, AppKeys: it.AppKeys, Handler: s.reader(it),
		})
	}
}

func (s *mcpGoServer) addDirectly(it item) {
	switch {
	case it.Tool != "":
		s.srv.AddTool(s.tool(it))
	case it.Prompt != "":
		s.srv.AddPrompt(s.prompt(it))
	case it.Resource != "":
		s.srv.AddResource(s.resource(it), s.reader(it))
	default:
		s.srv.AddResourceTemplate(s.template(it), s.reader(it))
	}
}

func (s *mcpGoServer) tool(it item) (mcp.Tool, server.ToolHandlerFunc) {
	parts := []mcp.ToolOption{mcp.WithReadOnlyHintAnnotation(it.ReadOnly)}
	for _, name := range it.Arguments {
		parts = append(parts, mcp.WithString(name))
	}
	tool := mcp.NewTool(it.Tool, parts...)
	if it.Schema != "" {
		tool = mcp.NewToolWithRawSchema(it.Tool, "", json.RawMessage(it.Schema))
	}
	if it.Handler == nil {
		return tool, nil
	}
	return tool, func(ctx context.Context, call mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		text, err := it.Handler(ctx, request{
			Name:         call.Params.Name,
			Arguments:    call.GetArguments(),
			RequestState: call.Params.RequestState,
			Header:       call.Header,
			Session:      server.ClientSessionFromContext(ctx).SessionID(),
			SendProgress: func() { _ = s.srv.SendNotificationToClient(ctx, "notifications/progress", nil) },
		})
		if state, ok := errors.AsType[askForInput](err); ok {
			return server.NewInputRequestBuilder(string(state)).ToolResult(), nil
		}
		if err != nil {
			return nil, err
		}
		return mcp.NewToolResultText(text), nil
	}
}

func (*mcpGoServer) prompt(it item) (mcp.Prompt, server.PromptHandlerFunc) {
	var parts []mcp.PromptOption
	for _, name := range it.Arguments {
		parts = append(parts, mcp.WithArgument(name))
	}
	return mcp.NewPrompt(it.Prompt, parts...), func(ctx context.Context, get mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
		text, err := it.Handler(ctx, request{Name: get.Params.Name, RequestState: get.Params.RequestState})
		if state, ok := errors.AsType[askForInput](err); ok {
			return server.NewInputRequestBuilder(string(state)).PromptResult(), nil
		}
		if err != nil {
			return nil, err
		}
		return mcp.NewGetPromptResult(text, nil), nil
	}
}

func (*mcpGoServer) resource(it item) mcp.Resource {
	return mcp.NewResource(it.Resource, cmp.Or(it.ListedAs, it.Resource))
}

func (*mcpGoServer) template(it item) mcp.ResourceTemplate {
	if it.Template == "" {
		return mcp.ResourceTemplate{}
	}
	return mcp.NewResourceTemplate(it.Template, cmp.Or(it.ListedAs, it.Template))
}

func (*mcpGoServer) reader(it item) func(context.Context, mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
	return func(ctx context.Context, read mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
		text, err := it.Handler(ctx, request{Name: read.Params.URI})
		if err != nil {
			return nil, err
		}
		return []mcp.ResourceContents{mcp.TextResourceContents{URI: read.Params.URI, Text: text}}, nil
	}
}

func (s *mcpGoServer) CompleteResourceArgument(
	ctx context.Context, _ string, argument mcp.CompleteArgument, _ mcp.CompleteContext,
) (*mcp.Completion, error) {
	if _, err := s.complete(ctx, request{Name: argument.Name, Value: argument.Value}); err != nil {
		return nil, err
	}
	return &mcp.Completion{}, nil
}

func (s *mcpGoServer) CompletePromptArgument(
	ctx context.Context, name string, argument mcp.CompleteArgument, known mcp.CompleteContext,
) (*mcp.Completion, error) {
	return s.CompleteResourceArgument(ctx, name, argument, known)
}

func (s *mcpGoServer) use(m middleware) {
	s.srv.Use(func(next server.ToolHandlerFunc) server.ToolHandlerFunc {
		return func(ctx context.Context, call mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			r := request{Name: call.Params.Name, Arguments: call.GetArguments()}
			ctx = m(ctx, &r)
			call.Params.Name = r.Name
			if r.RawArguments != nil {
				call.Params.Arguments = r.RawArguments
			} else if r.Arguments != nil {
				call.Params.Arguments = r.Arguments
			}
			return next(ctx, call)
		}
	})
	server.WithPromptHandlerMiddleware(func(next server.PromptHandlerFunc) server.PromptHandlerFunc {
		return func(ctx context.Context, get mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
			ctx = m.applyToStrings(ctx, &get.Params.Name, get.Params.Arguments)
			return next(ctx, get)
		}
	})(s.srv)
	server.WithResourceHandlerMiddleware(func(next server.ResourceHandlerFunc) server.ResourceHandlerFunc {
		return func(ctx context.Context, read mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
			ctx = m.applyToStrings(ctx, &read.Params.URI, nil)
			return next(ctx, read)
		}
	})(s.srv)
	// mcp-go has no middleware for completions, but a hook can change them.
	s.srv.GetHooks().AddBeforeComplete(func(ctx context.Context, _ any, complete *mcp.CompleteRequest) {
		m.applyToStrings(ctx, &complete.Params.Argument.Name, complete.Params.Context.Arguments)
	})
}

func (s *mcpGoServer) deleteTool(name string)    { s.srv.DeleteTools(name) }
func (s *mcpGoServer) deleteResource(uri string) { s.srv.DeleteResources(uri) }
func (s *mcpGoServer) openSessions() int         { return int(s.sessions.Load()) }

func (s *mcpGoServer) announceToolChange() {
	s.srv.SendNotificationToAllClients(mcp.MethodNotificationToolsListChanged, nil)
}

func (s *mcpGoServer) announceUpdate(uri string) {
	s.srv.SendNotificationToAllClients(mcp.MethodNotificationResourceUpdated, object{"uri": uri})
}

func (s *mcpGoServer) unguardedHandler() http.Handler {
	return server.NewStreamableHTTPServer(s.srv, server.WithStateLess(true))
}
