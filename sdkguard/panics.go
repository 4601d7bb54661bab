package sdkguard

import (
	"context"
	"encoding/json"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
)

// The SDK recovers from no panic, so any one would end the process.

type panicLogger interface {
	Panicked(ctx context.Context, value any) *auth.Error
}

// containPanic must be deferred next to a handler, since middleware may run that on a goroutine of its own.
func containPanic(ctx context.Context, log panicLogger, err *error) {
	if value := recover(); value != nil {
		*err = log.Panicked(ctx, value)
	}
}

// tryEncoding encodes the parts of a handler's result that may hold the program's own types.
// If one of those panics, it does so here, and not later on a goroutine of the SDK's.
func tryEncoding(result mcp.Result) {
	switch result := result.(type) {
	case *mcp.CallToolResult:
		if result != nil && !isPlainText(result) {
			tryEncodingAll(result.Meta, result.InputRequests, result.StructuredContent)
			for _, content := range result.Content {
				tryEncodingContent(content)
			}
		}
	case *mcp.ReadResourceResult:
		if result != nil {
			tryEncodingAll(result.Meta, result.InputRequests)
			for _, contents := range result.Contents {
				if contents != nil {
					tryEncodingAll(contents.Meta)
				}
			}
		}
	case *mcp.GetPromptResult, *mcp.CompleteResult:
		tryEncodingAll(result)
	}
}

// isPlainText reports whether result is the common kind, which holds none of the program's types.
func isPlainText(result *mcp.CallToolResult) bool {
	_, encoded := result.StructuredContent.(json.RawMessage)
	if len(result.Meta) > 0 || len(result.InputRequests) > 0 || result.StructuredContent != nil && !encoded || len(result.Content) != 1 {
		return false
	}
	text, _ := result.Content[0].(*mcp.TextContent)
	return text != nil && len(text.Meta) == 0
}

// tryEncodingContent skips the text or data of content, which may be large.
func tryEncodingContent(content mcp.Content) {
	switch content := content.(type) {
	case *mcp.TextContent:
		tryEncodingAll(content.Meta)
	case *mcp.ImageContent:
		tryEncodingAll(content.Meta)
	case *mcp.AudioContent:
		tryEncodingAll(content.Meta)
	default:
		tryEncodingAll(content)
	}
}

func tryEncodingAll(values ...any) {
	_, _ = json.Marshal(values) // The SDK reports an error when it meets it.
}
