package mcpguard

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// refusalIn finds a refusal that the handler returned: as an error, or flattened into text.
func refusalIn(current *call.Call, result any, err error) *auth.Error {
	if err != nil {
		if refusal := rpc.RefusalOf(err); refusal != nil {
			return refusal
		}
		return rpc.RefusalOf(current.Raised.QuotedIn(err.Error()))
	}
	if failed, ok := result.(*mcp.CallToolResult); ok && failed != nil && failed.IsError {
		for _, content := range failed.Content {
			if text, ok := mcp.AsTextContent(content); ok {
				if refusal := rpc.RefusalOf(current.Raised.QuotedIn(text.Text)); refusal != nil {
					return refusal
				}
			}
		}
	}
	return nil
}

// handlerRefused reports a refusal that came out of a handler, and returns the error that gives it its JSON-RPC code.
func (g *Guard) handlerRefused(ctx context.Context, refusal *auth.Error) error {
	current := g.ownCall(ctx)
	if current.Audited.Load() != refusal {
		g.audit(ctx, &current.Message, "", refusal)
	}
	if admission := current.Admission.Load(); admission != nil && rpc.NeedsStepUp(refusal) {
		refusal = rule.WithScopes(admission.Needed, refusal)
	}
	return rpc.ForHandler(refusal)
}

// raiseToHTTP has the gate answer a handler's refusal with a challenge, where a new token would help.
func (g *Guard) raiseToHTTP(ctx context.Context, _ any, method mcp.MCPMethod, _ any, err error) {
	current, refusal := g.ownCall(ctx), rpc.RefusalOf(err)
	if refusal == nil || !current.Owns(ctx) || current.Message.Kind == "" {
		return
	}
	who := identity.Caller(ctx)
	signIn := errors.Is(refusal, auth.ErrUnauthorized) && (who == nil || who.Kind != auth.KindLocal)
	// mcp-go gives every error of a completion provider the same code.
	completion := method == mcp.MethodCompletionComplete && (errors.Is(refusal, auth.ErrForbidden) || current.Audited.Load() == refusal)
	if signIn || rpc.NeedsStepUp(refusal) || completion {
		current.Refusal.Store(refusal)
	}
}

// containPanic must be deferred. It turns a panic into an error that gives nothing away.
func (g *Guard) containPanic(ctx context.Context, err *error) {
	if value := recover(); value != nil {
		*err = rpc.ForHandler(g.panicked(ctx, value))
	}
}

func (g *Guard) panicked(ctx context.Context, value any) *auth.Error {
	g.config.Logger.ErrorContext(ctx, "panic", "value", redact(ctx, fmt.Sprint(value)), "stack", string(debug.Stack()))
	return rpc.Refusef(auth.ReasonInternalError, "internal error")
}
