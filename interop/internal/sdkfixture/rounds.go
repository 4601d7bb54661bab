package sdkfixture

import (
	"context"
	"encoding/json"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/interop/internal/fixturedata"
)

// defineRounds defines the tools that return input requests, as versions from 2026-07-28 do.
func (f *Fixture) defineRounds() {
	const prefix = fixturedata.InputToolPrefix
	name := field("name", "string")
	confirm := mcp.InputRequestMap{"confirm": field("ok", "boolean")}
	model := sampling("Say something")
	roots := new(mcp.ListRootsParams) //nolint:staticcheck // The scenarios need roots, which 2026-07-28 deprecates.
	f.tool(prefix+"elicitation", asks(mcp.InputRequestMap{"user_name": name}))
	f.tool(prefix+"sampling", asks(mcp.InputRequestMap{"capital_question": model}))
	f.tool(prefix+"list_roots", asks(mcp.InputRequestMap{"client_roots": roots}))
	f.tool(prefix+"request_state", asksInRounds(confirm))
	f.tool(prefix+"tampered_state", asksInRounds(confirm))
	f.tool(prefix+"multiple_inputs", asksInRounds(mcp.InputRequestMap{"user_name": name, "greeting": model, "client_roots": roots}))
	f.tool(prefix+"multi_round", asksInRounds(mcp.InputRequestMap{"step1": name}, mcp.InputRequestMap{"step2": field("color", "string")}))
	f.tool(prefix+"capabilities", asksByCapability)
	f.tool("test_streaming_elicitation", asks(confirm))
	f.tool("test_missing_capability", needsSampling)
}

// field asks the user for one value.
func field(name, kind string) mcp.InputRequest {
	return &mcp.ElicitParams{Message: "Enter " + name, RequestedSchema: json.RawMessage(fixturedata.FieldForm(name, kind))}
}

// asks repeats its questions until all are answered.
func asks(questions mcp.InputRequestMap) mcp.ToolHandler {
	return func(_ context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if !answered(questions, request.Params.InputResponses) {
			return &mcp.CallToolResult{InputRequests: questions}, nil
		}
		answers, err := json.Marshal(request.Params.InputResponses)
		return textResult(string(answers)), err
	}
}

// asksInRounds asks one round's questions after another, and refuses an altered requestState.
func asksInRounds(rounds ...mcp.InputRequestMap) mcp.ToolHandler {
	states, roundOf := fixturedata.RoundStates(len(rounds))
	return func(_ context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		round, known := roundOf[request.Params.RequestState]
		if !known {
			return nil, &jsonrpc.Error{Code: jsonrpc.CodeInvalidParams, Message: "unknown requestState"}
		}
		if request.Params.RequestState != "" && answered(rounds[round], request.Params.InputResponses) {
			round++
		}
		if round == len(rounds) {
			return textResult("state-ok"), nil
		}
		return &mcp.CallToolResult{InputRequests: rounds[round], RequestState: states[round]}, nil
	}
}

// asksByCapability asks only the kinds of question that the client has declared.
func asksByCapability(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	questions := mcp.InputRequestMap{}
	if canSample(request) {
		questions["model"] = sampling("Say something")
	}
	if declared := request.ClientCapabilities(); declared != nil && declared.Elicitation != nil {
		questions["user"] = field("name", "string")
	}
	return asks(questions)(ctx, request)
}

func needsSampling(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	if canSample(request) {
		return succeeds(ctx, request)
	}
	return nil, &jsonrpc.Error{
		Code:    mcp.CodeMissingRequiredClientCapabilities,
		Message: "this tool needs sampling",
		Data:    json.RawMessage(`{"requiredCapabilities": {"sampling": {}}}`),
	}
}

func canSample(request *mcp.CallToolRequest) bool {
	declared := request.ClientCapabilities()
	return declared != nil && declared.Sampling != nil //nolint:staticcheck // The scenarios need sampling, which 2026-07-28 deprecates.
}

func answered(questions mcp.InputRequestMap, answers mcp.InputResponseMap) bool {
	for id := range questions {
		if answers[id] == nil {
			return false
		}
	}
	return true
}
