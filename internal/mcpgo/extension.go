package mcpgo

import (
	"context"
	"reflect"
	"sync"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// Extension is what the guard adds to the parts of a server that an option replaces as a whole.
type Extension struct {
	Hooks     func(*server.Hooks)
	TaskHooks func(*server.TaskHooks)
	// Complete runs before a completion provider, which gets the context that it returns.
	Complete func(ctx context.Context, kind rpc.Kind, name string, known mcp.CompleteContext) (context.Context, error)
	// RateLimitKey wraps the function that picks WithRateLimit's key.
	RateLimitKey func(ctx context.Context, pick func(context.Context) string) string
}

type rateLimitKeyFunc = func(context.Context, mcp.CallToolRequest) string

// replaceable points to those parts, and remembers which values of them have been extended.
type replaceable struct {
	taskHooks          **server.TaskHooks
	promptCompletion   *server.PromptCompletionProvider
	resourceCompletion *server.ResourceCompletionProvider
	rateLimit          reflect.Value
	rateLimitKey       reflectx.Accessor[rateLimitKeyFunc]

	mu                sync.Mutex
	extendedHooks     *server.Hooks
	extendedTaskHooks *server.TaskHooks
	extendedRateLimit *rateLimitKeyFunc
}

func (r *replaceable) open(f *reflectx.Fields, private reflect.Value) {
	r.taskHooks = reflectx.PointerTo[*server.TaskHooks](f, private, "taskHooks")
	r.promptCompletion = reflectx.PointerTo[server.PromptCompletionProvider](f, private, "promptCompletionProvider")
	r.resourceCompletion = reflectx.PointerTo[server.ResourceCompletionProvider](f, private, "resourceCompletionProvider")
	r.rateLimit = reflectx.Writable(private, "rateLimit")
	r.rateLimitKey = reflectx.Access[rateLimitKeyFunc](f, f.Elements(private.Type(), "rateLimit"), "keyFunc")
}

// Extend adds the extension to each part that lacks it, which happens when the program
// applies an option such as WithHooks again. It also keeps the last middleware last.
func (s *Server) Extend(extension *Extension) {
	s.ToolMiddleware.KeepLast()
	s.ResourceMiddleware.KeepLast()
	s.PromptMiddleware.KeepLast()

	r := &s.replaceable
	r.mu.Lock()
	defer r.mu.Unlock()
	if s.GetHooks() == nil {
		server.WithHooks(new(server.Hooks))(s.MCPServer)
	}
	if hooks := s.GetHooks(); hooks != r.extendedHooks {
		r.extendedHooks = hooks
		extension.Hooks(hooks)
	}
	if *r.taskHooks == nil {
		*r.taskHooks = new(server.TaskHooks)
	}
	if hooks := *r.taskHooks; hooks != r.extendedTaskHooks {
		r.extendedTaskHooks = hooks
		extension.TaskHooks(hooks)
	}
	r.extendCompletions(extension)
	r.extendRateLimit(extension)
}

// HooksReplaced reports whether WithHooks has been applied since the last Extend.
func (s *Server) HooksReplaced() bool {
	s.replaceable.mu.Lock()
	defer s.replaceable.mu.Unlock()
	return s.GetHooks() != s.replaceable.extendedHooks
}

func (r *replaceable) extendRateLimit(extension *Extension) {
	if r.rateLimit.IsNil() {
		return
	}
	key := r.rateLimitKey(r.rateLimit.Elem())
	if key == r.extendedRateLimit {
		return
	}
	r.extendedRateLimit = key
	original := *key
	*key = func(ctx context.Context, request mcp.CallToolRequest) string {
		return extension.RateLimitKey(ctx, func(ctx context.Context) string { return original(ctx, request) })
	}
}

func (r *replaceable) extendCompletions(extension *Extension) {
	prompts, _ := (*r.promptCompletion).(*completer)
	resources, _ := (*r.resourceCompletion).(*completer)
	for prompts != nil && prompts.extension != extension {
		prompts, _ = prompts.prompts.(*completer)
	}
	for resources != nil && resources.extension != extension {
		resources, _ = resources.resources.(*completer)
	}
	if prompts == nil {
		*r.promptCompletion = &completer{extension: extension, prompts: *r.promptCompletion}
	}
	if resources == nil {
		*r.resourceCompletion = &completer{extension: extension, resources: *r.resourceCompletion}
	}
}

// completer wraps a completion provider, for which mcp-go has no middleware.
type completer struct {
	extension *Extension
	prompts   server.PromptCompletionProvider
	resources server.ResourceCompletionProvider
}

func (c *completer) CompletePromptArgument(ctx context.Context, name string, argument mcp.CompleteArgument, known mcp.CompleteContext) (*mcp.Completion, error) {
	ctx, err := c.extension.Complete(ctx, rpc.Prompt, name, known)
	if err != nil {
		return nil, err
	}
	return c.prompts.CompletePromptArgument(ctx, name, argument, known)
}

func (c *completer) CompleteResourceArgument(ctx context.Context, uri string, argument mcp.CompleteArgument, known mcp.CompleteContext) (*mcp.Completion, error) {
	ctx, err := c.extension.Complete(ctx, rpc.Resource, uri, known)
	if err != nil {
		return nil, err
	}
	return c.resources.CompleteResourceArgument(ctx, uri, argument, known)
}
