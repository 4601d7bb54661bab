package sdkfixture

import (
	"context"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/interop/internal/fixturedata"
)

func (f *Fixture) definePrompts() {
	f.prompt("test_simple_prompt", simplePrompt)
	f.prompt("test_prompt_with_image", func(*mcp.GetPromptParams) *mcp.GetPromptResult {
		return says(image(), text("Describe this"))
	})
	f.prompt("test_prompt_with_arguments", func(params *mcp.GetPromptParams) *mcp.GetPromptResult {
		return says(text("Compare " + params.Arguments["arg1"] + " with " + params.Arguments["arg2"]))
	}, "arg1", "arg2")
	f.prompt("test_prompt_with_embedded_resource", func(params *mcp.GetPromptParams) *mcp.GetPromptResult {
		return says(embedded(params.Arguments["resourceUri"]), text("Describe this"))
	}, "resourceUri")
	f.prompt("test_input_required_result_prompt", func(params *mcp.GetPromptParams) *mcp.GetPromptResult {
		questions := mcp.InputRequestMap{"user_context": field("context", "string")}
		if answered(questions, params.InputResponses) {
			return simplePrompt(params)
		}
		return &mcp.GetPromptResult{InputRequests: questions}
	})
}

func (f *Fixture) prompt(name string, render func(*mcp.GetPromptParams) *mcp.GetPromptResult, arguments ...string) {
	prompt := &mcp.Prompt{Name: name, Description: fixturedata.Description}
	for _, argument := range arguments {
		prompt.Arguments = append(prompt.Arguments, &mcp.PromptArgument{Name: argument, Required: true})
	}
	f.addPrompt(prompt, func(_ context.Context, request *mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
		return render(request.Params), nil
	})
}

func simplePrompt(*mcp.GetPromptParams) *mcp.GetPromptResult { return says(text("Tell me about this")) }

func says(contents ...mcp.Content) *mcp.GetPromptResult {
	result := new(mcp.GetPromptResult)
	for _, content := range contents {
		result.Messages = append(result.Messages, &mcp.PromptMessage{Role: "user", Content: content})
	}
	return result
}

func complete(_ context.Context, request *mcp.CompleteRequest) (*mcp.CompleteResult, error) {
	typed := request.Params.Argument.Value
	return &mcp.CompleteResult{Completion: mcp.CompletionResultDetails{Values: []string{typed + "1", typed + "2"}, Total: 2}}, nil
}
