package sdkfixture

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/interop/internal/fixturedata"
)

// defineQuestions defines the tools that send the client a request during a call, as versions before 2026-07-28 do.
func (f *Fixture) defineQuestions() {
	f.toolWithSchema("test_sampling", fixturedata.FieldForm("prompt", "string"), samples)
	f.toolWithSchema("test_elicitation", fixturedata.FieldForm("message", "string"), elicits(fixturedata.AccountForm))
	f.tool("test_elicitation_sep1034_defaults", elicits(fixturedata.DefaultsForm))
	f.tool("test_elicitation_sep1330_enums", elicits(fixturedata.EnumsForm))
}

//nolint:staticcheck // The scenarios need sampling, which 2026-07-28 deprecates.
func samples(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	answer, err := request.Session.CreateMessage(ctx, sampling(stringArgument(request, "prompt")))
	if err != nil {
		return nil, err
	}
	return &mcp.CallToolResult{Content: []mcp.Content{text("The model said:"), answer.Content}}, nil
}

func elicits(form string) mcp.ToolHandler {
	return func(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		message := cmp.Or(stringArgument(request, "message"), "Fill this in")
		answer, err := request.Session.Elicit(ctx, &mcp.ElicitParams{Message: message, RequestedSchema: json.RawMessage(form)})
		if err != nil {
			return nil, err
		}
		return textResult(fmt.Sprintf("The user chose to %s: %v", answer.Action, answer.Content)), nil
	}
}

//nolint:staticcheck // The scenarios need sampling, which 2026-07-28 deprecates.
func sampling(prompt string) *mcp.CreateMessageParams {
	return &mcp.CreateMessageParams{MaxTokens: 100, Messages: []*mcp.SamplingMessage{{Role: "user", Content: text(prompt)}}}
}
