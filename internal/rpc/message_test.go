package rpc_test

import (
	"bytes"
	"encoding/json"
	"slices"
	"strconv"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// FuzzRead holds that whatever the gate accepts and mcp-go can decode means the same to both.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{
		`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"a","arguments":{"team":"x\\","b":["\"}",{}]},"task":{}}}`,
		` { "params" : { "n\u0061me" : "é\ud800" , "arguments" : null } , "method" : "tools\/call" , "id" : "x" } `,
		`{"method":"tools/call","params":{"name":"a","NAME":"b"},"Method":"ping"}`,
		`{"method":"tools/call","params":{"name":"a","arguments":{"team":"a","TEAM":"b"}}}`,
		`{"method":"tools/call","params":{"name":"a","arguments":{"team":"a"}}}`,
		`{"method":"prompts/get","params":{"name":"a","arguments":{"b":"c"}}}`,
		`{"method":"resources/read","params":{"uri":"a://b"},"id":-1e3}`,
		`{"method":"completion/complete","params":{"ref":{"type":"ref/prompt","name":"a","uri":"b"}}}`,
		`{"method":"completion/complete","params":{"ref":{"type":"ref/resource","name":"a","uri":"b"}}}`,
		`{"method":"subscriptions/listen","params":{"notifications":{"resourceSubscriptions":["a",null]}}}`,
		`[{"method":"ping"}]`, `{"method":`, ``,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var got rpc.Message
		var envelope struct{ Method string }
		if got.Read(body) != nil || json.Unmarshal(body, &envelope) != nil {
			return
		}
		if got.Method != envelope.Method {
			t.Fatalf("method %q, but mcp-go reads %q", got.Method, envelope.Method)
		}
		want, ok := decodeAsMCPGo(got, body)
		if ok && (got.Name != want.Name || got.Kind != want.Kind || got.AsTask != want.AsTask ||
			!bytes.Equal(got.Arguments, want.Arguments) || !slices.Equal(got.Resources, want.Resources)) {
			t.Fatalf("read %+v, but mcp-go reads %+v", got, want)
		}
		if ok && got.Kind == rpc.Tool {
			checkOneReading(t, body)
		}
	})
}

func decodeAsMCPGo(got rpc.Message, body []byte) (want rpc.Message, ok bool) {
	switch mcp.MCPMethod(got.Method) {
	case mcp.MethodToolsCall:
		var r mcp.CallToolRequest
		ok = json.Unmarshal(body, &r) == nil
		return rpc.Message{Kind: rpc.Tool, Name: r.Params.Name, Arguments: r.Params.RawArguments, AsTask: r.Params.Task != nil}, ok
	case mcp.MethodPromptsGet:
		var r mcp.GetPromptRequest
		ok = json.Unmarshal(body, &r) == nil
		return rpc.Message{Kind: rpc.Prompt, Name: r.Params.Name, Arguments: got.Arguments}, ok
	case mcp.MethodResourcesRead, mcp.MethodResourcesSubscribe:
		var r mcp.ReadResourceRequest
		ok = json.Unmarshal(body, &r) == nil
		return rpc.Message{Kind: rpc.Resource, Name: r.Params.URI}, ok
	case mcp.MethodSubscriptionsListen:
		var r mcp.SubscriptionsListenRequest
		ok = json.Unmarshal(body, &r) == nil
		return rpc.Message{Resources: r.Params.Notifications.ResourceSubscriptions}, ok
	case mcp.MethodCompletionComplete:
		var r mcp.CompleteRequest
		ok = json.Unmarshal(body, &r) == nil
		if prompt, isPrompt := r.Params.Ref.(mcp.PromptReference); isPrompt {
			return rpc.Message{Kind: rpc.Prompt, Name: prompt.Name}, ok
		}
		resource, _ := r.Params.Ref.(mcp.ResourceReference)
		return rpc.Message{Kind: rpc.Resource, Name: resource.URI}, ok
	default:
		return want, false
	}
}

// checkOneReading holds that accepted arguments give GetString and BindArguments the same value.
func checkOneReading(t *testing.T, body []byte) {
	var request mcp.CallToolRequest
	var bound struct{ Team string }
	tool := mcp.NewTool("t", mcp.WithString("team"))
	if json.Unmarshal(body, &request) != nil || rpc.CheckArguments(request.Params.RawArguments, rpc.SchemaOfProperties(tool.InputSchema.Properties)) != nil || request.BindArguments(&bound) != nil {
		return
	}
	if got := request.GetString("team", ""); got != bound.Team {
		t.Fatalf("GetString gives %q and BindArguments %q", got, bound.Team)
	}
}

func TestOneRepeatAmongThousandsOfArgumentsIsFound(t *testing.T) {
	arguments := map[string]any{}
	for i := range 5000 {
		arguments["field"+strconv.Itoa(i)] = i
	}
	for _, ambiguous := range []bool{false, true} {
		if ambiguous {
			arguments["FIELD2500"] = 0
		}
		encoded, err := json.Marshal(arguments)
		if err != nil {
			t.Fatal(err)
		}
		if refused := rpc.CheckArguments(encoded, rpc.Schema{}) != nil; refused != ambiguous || rpc.Unambiguous(arguments, rpc.Schema{}) == ambiguous {
			t.Errorf("with ambiguous %v, refused is %v", ambiguous, refused)
		}
	}
}
