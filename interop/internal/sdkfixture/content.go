package sdkfixture

import (
	"context"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/interop/internal/fixturedata"
)

// defineContent defines a tool for each kind of result.
func (f *Fixture) defineContent() {
	f.tool("test_simple_text", returns(text("Some text")))
	f.tool("test_image_content", returns(image()))
	f.tool("test_audio_content", returns(&mcp.AudioContent{Data: []byte(fixturedata.WAV), MIMEType: "audio/wav"}))
	f.tool("test_embedded_resource", returns(embedded("test://embedded-resource")))
	f.tool("test_multiple_content_types", returns(text("Some text"), image(), embedded("test://mixed-content-resource")))
	f.tool("test_error_handling", fails)
}

// defineSchemas defines the tools that matter for their input schemas.
func (f *Fixture) defineSchemas() {
	f.toolWithSchema("json_schema_2020_12_tool", fixturedata.KeywordSchema, succeeds)
	f.toolWithSchema("test_header_argument", fixturedata.HeaderSchema, succeeds)
}

func returns(content ...mcp.Content) mcp.ToolHandler {
	return func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return &mcp.CallToolResult{Content: content}, nil
	}
}

func succeeds(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	return textResult("Done"), nil
}

func fails(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	return &mcp.CallToolResult{Content: []mcp.Content{text("This tool always fails")}, IsError: true}, nil
}

func textResult(content string) *mcp.CallToolResult {
	return &mcp.CallToolResult{Content: []mcp.Content{text(content)}}
}

func text(content string) mcp.Content { return &mcp.TextContent{Text: content} }

func image() mcp.Content {
	return &mcp.ImageContent{Data: []byte(fixturedata.PNG), MIMEType: "image/png"}
}

func embedded(uri string) mcp.Content {
	return &mcp.EmbeddedResource{Resource: &mcp.ResourceContents{URI: uri, MIMEType: "text/plain", Text: "Embedded text"}}
}
