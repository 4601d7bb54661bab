package mcpgo

import (
	"context"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// handlerError returns the error that makes mcp-go answer with the refusal's code.
func handlerError(refusal *auth.Error) error { return server.NewHandlerError(codedError{refusal}) }

type codedError struct{ refusal *auth.Error }

func (e codedError) Error() string { return e.refusal.Error() }
func (e codedError) Unwrap() error { return e.refusal }

func (e codedError) JSONRPCError() mcp.JSONRPCError {
	return mcp.JSONRPCError{JSONRPC: mcp.JSONRPC_VERSION, Error: errorDetails(e.refusal)}
}

func errorDetails(refusal *auth.Error) mcp.JSONRPCErrorDetails {
	e := rpc.ErrorOf(refusal)
	return mcp.JSONRPCErrorDetails{Code: e.Code, Message: e.Message, Data: e.Data}
}

// refusalIn finds a refusal that a handler has returned, as an error or as the text of an error result.
func refusalIn(current *call.Call, result any, err error) *auth.Error {
	if err != nil {
		return policy.RefusalIn(current, err)
	}
	failed, ok := result.(*mcp.CallToolResult)
	if !ok || failed == nil || !failed.IsError {
		return nil
	}
	for _, content := range failed.Content {
		if text, ok := mcp.AsTextContent(content); ok {
			if refusal := policy.RefusalQuotedIn(current, text.Text); refusal != nil {
				return refusal
			}
		}
	}
	return nil
}

// raiseToHTTP has the gate answer a handler's refusal with a challenge, if a new token would help.
func (a *Adapter) raiseToHTTP(ctx context.Context, _ any, method mcp.MCPMethod, _ any, err error) {
	current := a.policy.Call(ctx)
	refusal := rpc.RefusalOf(err)
	if refusal == nil || !a.server.Serves(ctx) || !owns(ctx, current) || current.Message.Kind == "" {
		return
	}
	// mcp-go gives every error of a completion provider the same code, so the gate answers those too.
	if policy.NeedsChallenge(ctx, refusal) || method == mcp.MethodCompletionComplete {
		current.Refusal.Store(refusal)
	}
}

// containPanic must be deferred. It turns a panic into an error that gives nothing away.
func (a *Adapter) containPanic(ctx context.Context, err *error) {
	if value := recover(); value != nil {
		*err = handlerError(a.policy.Panicked(ctx, value))
	}
}
