package promises_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"reflect"
	"slices"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/sdkguard"
)

// officialServer is the sdkServer for the official SDK.
type officialServer struct {
	srv     *mcp.Server
	guarded *sdkguard.Guard
}

func newOfficialServer(o options, complete handler) *officialServer {
	settings := &mcp.ServerOptions{
		PageSize: o.PageSize,
		Capabilities: &mcp.ServerCapabilities{
			Tools:     &mcp.ToolCapabilities{ListChanged: true},
			Resources: &mcp.ResourceCapabilities{ListChanged: true, Subscribe: true},
		},
		SubscribeHandler:   func(context.Context, *mcp.SubscribeRequest) error { return nil },
		UnsubscribeHandler: func(context.Context, *mcp.UnsubscribeRequest) error { return nil },
		CompletionHandler: func(ctx context.Context, r *mcp.CompleteRequest) (*mcp.CompleteResult, error) {
			if _, err := complete(ctx, request{Name: r.Params.Argument.Name, Value: r.Params.Argument.Value}); err != nil {
				return nil, err
			}
			return new(mcp.CompleteResult), nil
		},
	}
	if o.PublicCache {
		settings.SetCacheable = func(_ context.Context, _ mcp.Request, c *mcp.Cacheable) {
			*c = mcp.Cacheable{TTLMs: 60_000, CacheScope: "public"}
		}
	}
	s := &officialServer{srv: mcp.NewServer(&mcp.Implementation{Name: "test", Version: "1"}, settings)}
	if o.Middleware != nil {
		s.use(o.Middleware)
	}
	return s
}

func (s *officialServer) guard(ctx context.Context, config mcpguard.Config) (*mcpguard.Core, error) {
	guarded, err := sdkguard.New(ctx, s.srv, config)
	if err != nil {
		return nil, err
	}
	s.guarded = guarded
	return guarded.Core, nil
}

func (s *officialServer) add(it item) {
	switch {
	case it.Tool != "":
		tool := sdkguard.Tool{Tool: s.tool(it), Scopes: it.Scopes, Target: it.Target, AppKeys: it.AppKeys}
		if it.Untyped || it.Schema != "" {
			s.guarded.AddTool(tool, s.untypedHandler(it))
		} else {
			sdkguard.AddTool(s.guarded, tool, s.typedHandler(it))
		}
	case it.Prompt != "":
		prompt, handle := s.prompt(it)
		s.guarded.AddPrompt(sdkguard.Prompt{Prompt: prompt, Scopes: it.Scopes, Target: it.Target, AppKeys: it.AppKeys}, handle)
	case it.Resource != "":
		resource := sdkguard.Resource{Resource: s.resource(it), Scopes: it.Scopes, Target: it.Target, AppKeys: it.AppKeys}
		s.guarded.AddResource(resource, s.reader(it))
	default:
		template := sdkguard.ResourceTemplate{Template: s.template(it), Scopes: it.Scopes, Target: it.Target, AppKeys: it.AppKeys}
		s.guarded.AddResourceTemplate(template, s.reader(it))
	}
}

func (s *officialServer) addDirectly(it item) {
	switch {
	case it.Untyped || it.Schema != "":
		s.srv.AddTool(s.tool(it), s.untypedHandler(it))
	case it.Tool != "":
		mcp.AddTool(s.srv, s.tool(it), s.typedHandler(it))
	case it.Prompt != "":
		s.srv.AddPrompt(s.prompt(it))
	case it.Resource != "":
		s.srv.AddResource(s.resource(it), s.reader(it))
	default:
		s.srv.AddResourceTemplate(s.template(it), s.reader(it))
	}
}

// tool declares arguments of any type, so that it is the guard and not the SDK that refuses a bad one.
func (*officialServer) tool(it item) *mcp.Tool {
	properties := object{}
	for _, name := range it.Arguments {
		properties[name] = object{}
	}
	tool := &mcp.Tool{Name: it.Tool, InputSchema: object{"type": "object", "properties": properties}}
	if it.Schema != "" {
		tool.InputSchema = json.RawMessage(it.Schema)
	}
	if it.ReadOnly {
		tool.Annotations = &mcp.ToolAnnotations{ReadOnlyHint: true}
	}
	return tool
}

func (*officialServer) typedHandler(it item) mcp.ToolHandlerFor[object, any] {
	if it.Handler == nil {
		return nil
	}
	return func(ctx context.Context, call *mcp.CallToolRequest, arguments object) (*mcp.CallToolResult, any, error) {
		text, err := it.Handler(ctx, request{
			Name:         call.Params.Name,
			Arguments:    arguments,
			RequestState: call.Params.RequestState,
			Header:       cmp.Or(call.Extra, new(mcp.RequestExtra)).Header,
			Session:      call.Session.ID(),
			SendProgress: func() { _ = call.Session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: 1}) },
		})
		if state, ok := errors.AsType[askForInput](err); ok {
			return &mcp.CallToolResult{RequestState: string(state)}, nil, nil
		}
		if err != nil {
			return nil, nil, err
		}
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}, nil, nil
	}
}

func (s *officialServer) untypedHandler(it item) mcp.ToolHandler {
	typed := s.typedHandler(it)
	return func(ctx context.Context, call *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		result, _, err := typed(ctx, call, decodeArguments(call))
		return result, err
	}
}

func decodeArguments(call *mcp.CallToolRequest) (arguments object) {
	_ = json.Unmarshal(call.Params.Arguments, &arguments) // A call may have none.
	return arguments
}

func (*officialServer) prompt(it item) (*mcp.Prompt, mcp.PromptHandler) {
	prompt := &mcp.Prompt{Name: it.Prompt}
	for _, name := range it.Arguments {
		prompt.Arguments = append(prompt.Arguments, &mcp.PromptArgument{Name: name})
	}
	return prompt, func(ctx context.Context, get *mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
		text, err := it.Handler(ctx, request{Name: get.Params.Name, RequestState: get.Params.RequestState})
		if state, ok := errors.AsType[askForInput](err); ok {
			return &mcp.GetPromptResult{RequestState: string(state)}, nil
		}
		if err != nil {
			return nil, err
		}
		return &mcp.GetPromptResult{Description: text}, nil
	}
}

func (*officialServer) resource(it item) *mcp.Resource {
	return &mcp.Resource{URI: it.Resource, Name: cmp.Or(it.ListedAs, it.Resource)}
}

func (*officialServer) template(it item) *mcp.ResourceTemplate {
	return &mcp.ResourceTemplate{URITemplate: it.Template, Name: cmp.Or(it.ListedAs, it.Template)}
}

func (*officialServer) reader(it item) mcp.ResourceHandler {
	return func(ctx context.Context, read *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
		text, err := it.Handler(ctx, request{Name: read.Params.URI})
		if err != nil {
			return nil, err
		}
		return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{URI: read.Params.URI, Text: text}}}, nil
	}
}

func (s *officialServer) use(m middleware) {
	s.srv.AddReceivingMiddleware(func(next mcp.MethodHandler) mcp.MethodHandler {
		return func(ctx context.Context, method string, message mcp.Request) (mcp.Result, error) {
			switch message := message.(type) {
			case *mcp.CallToolRequest:
				r := request{Name: message.Params.Name, Arguments: decodeArguments(message)}
				ctx = m(ctx, &r)
				message.Params.Name = r.Name
				if r.RawArguments != nil {
					message.Params.Arguments = r.RawArguments
				} else if !reflect.DeepEqual(r.Arguments, decodeArguments(message)) {
					message.Params.Arguments = mcptest.Must(json.Marshal(r.Arguments))
				}
			case *mcp.GetPromptRequest:
				ctx = m.applyToStrings(ctx, &message.Params.Name, message.Params.Arguments)
			case *mcp.ReadResourceRequest:
				ctx = m.applyToStrings(ctx, &message.Params.URI, nil)
			case *mcp.CompleteRequest:
				known := cmp.Or(message.Params.Context, new(mcp.CompleteContext))
				ctx = m.applyToStrings(ctx, &message.Params.Argument.Name, known.Arguments)
			}
			return next(ctx, method, message)
		}
	})
}

func (s *officialServer) deleteTool(name string)    { s.srv.RemoveTools(name) }
func (s *officialServer) deleteResource(uri string) { s.srv.RemoveResources(uri) }
func (s *officialServer) openSessions() int         { return len(slices.Collect(s.srv.Sessions())) }

// announceToolChange adds a tool, since the SDK notifies all clients only of a real change.
func (s *officialServer) announceToolChange() {
	s.addDirectly(item{Tool: "announced", Handler: func(context.Context, request) (string, error) { return "", nil }})
}

func (s *officialServer) announceUpdate(uri string) {
	_ = s.srv.ResourceUpdated(context.Background(), &mcp.ResourceUpdatedNotificationParams{URI: uri})
}

func (s *officialServer) unguardedHandler() http.Handler {
	return mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return s.srv }, &mcp.StreamableHTTPOptions{Stateless: true})
}
