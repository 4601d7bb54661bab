package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
)

type object = map[string]any

// input holds the arguments of every tool.
type input struct {
	App, Action, Title, User, ID, Cursor string
	Scopes                               scopeList
	CanManage                            bool
	Record                               json.RawMessage
}

// failure is an error from a well-formed call. It is returned as a tool error, so that the model sees it.
type failure string

func (f failure) Error() string { return string(f) }

func failf(format string, args ...any) error { return failure(fmt.Sprintf(format, args...)) }

// invalidf returns an error that is sent as JSON-RPC "invalid params".
func invalidf(format string, args ...any) error {
	return &auth.Error{Reason: auth.ReasonInvalidArguments, Message: fmt.Sprintf(format, args...)}
}

// handle turns a function into a tool handler that sends the function's result as JSON.
func handle(do func(context.Context, input) (any, error)) server.ToolHandlerFunc {
	return func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		var in input
		if err := request.BindArguments(&in); err != nil {
			if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
				return nil, invalidf("the argument %q has the wrong type", wrong.Field)
			}
			return nil, invalidf("%v", err)
		}
		result, err := do(ctx, in)
		if failed, ok := errors.AsType[failure](err); ok {
			return mcp.NewToolResultError(failed.Error()), nil
		}
		if err != nil {
			return nil, err
		}
		return mcp.NewToolResultJSON(result)
	}
}
