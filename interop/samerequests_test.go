package interop

import (
	"maps"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

// request is one request to both examples.
type request struct {
	name   string
	method mcp.MCPMethod
	params args
	// valid is set if a caller with a tenant and every scope must be served.
	valid bool
}

func toolRequest(name, tool string, arguments any) request {
	return request{name: name, method: mcp.MethodToolsCall, params: args{"name": tool, "arguments": arguments}}
}

func completionRequest(name string, ref args, argument, value string) request {
	return request{name: name, method: mcp.MethodCompletionComplete, params: args{"ref": ref, "argument": args{"name": argument, "value": value}}}
}

func listenRequest(name string, notifications args) request {
	return request{name: name, method: mcp.MethodSubscriptionsListen, params: args{"notifications": notifications}}
}

var (
	noteTemplateRef = args{"type": "ref/resource", "uri": "notes://{key}"}
	// validCalls has every tool with all of its required arguments.
	validCalls = []harness.Call{
		{Name: "whoami", Arguments: args{}},
		{Name: "echo", Arguments: args{"message": "hi"}},
		{Name: "note_get", Arguments: args{"key": "plan"}},
		{Name: "note_put", Arguments: args{"key": "plan", "text": "ship it"}},
		{Name: "note_list", Arguments: args{}},
		{Name: "team_post", Arguments: args{"teamId": "blue", "text": "hi"}},
		{Name: "note_delete", Arguments: args{"key": "old"}},
	}
)

func validRequests(version string) (requests []request) {
	for _, call := range validCalls {
		requests = append(requests, toolRequest(call.Name, call.Name, call.Arguments))
	}
	requests = append(requests,
		toolRequest("get a saved note", "note_get", args{"key": "plan"}),
		toolRequest("put a note whose key needs escaping", "note_put", args{"key": "a b/ü", "text": "<&>\n"}),
		toolRequest("put an empty note", "note_put", args{"key": "empty", "text": ""}),
		toolRequest("get an empty note", "note_get", args{"key": "empty"}),
		toolRequest("list by prefix", "note_list", args{"prefix": "pl"}),
		toolRequest("list nothing", "note_list", args{"prefix": "z"}),
		toolRequest("list one page", "note_list", args{"limit": 1}),
		request{name: "list tools", method: mcp.MethodToolsList},
		request{name: "list prompts", method: mcp.MethodPromptsList},
		request{name: "list resources", method: mcp.MethodResourcesList},
		request{name: "list templates", method: mcp.MethodResourcesTemplatesList},
		request{name: "read", method: mcp.MethodResourcesRead, params: args{"uri": "notes://plan"}},
		request{name: "read an escaped key", method: mcp.MethodResourcesRead, params: args{"uri": "notes://a%20b%2F%C3%BC"}},
		request{name: "read an empty note", method: mcp.MethodResourcesRead, params: args{"uri": "notes://empty"}},
		request{name: "prompt", method: mcp.MethodPromptsGet, params: args{"name": "summarize_notes"}},
		request{name: "prompt with a prefix", method: mcp.MethodPromptsGet, params: args{"name": "summarize_notes", "arguments": args{"prefix": "pl"}}},
		completionRequest("complete a key", noteTemplateRef, "key", "pl"),
		completionRequest("complete nothing", noteTemplateRef, "key", "z"),
		completionRequest("complete a prompt's argument", args{"type": "ref/prompt", "name": "summarize_notes"}, "prefix", "p"),
	)
	if version == mcp.ProtocolVersion20260728 {
		requests = append(requests, listenRequest("listen to a note", args{"resourceSubscriptions": []string{"notes://plan"}}))
	} else {
		requests = append(requests,
			request{name: "subscribe", method: mcp.MethodResourcesSubscribe, params: args{"uri": "notes://plan"}},
			request{name: "unsubscribe", method: mcp.MethodResourcesUnsubscribe, params: args{"uri": "notes://plan"}})
	}
	for i := range requests {
		requests[i].valid = true
	}
	return requests
}

// unusualRequests name unknown things, lack parameters, or exist in only one protocol version.
func unusualRequests() []request {
	return []request{
		toolRequest("post to another team", "team_post", args{"teamId": "red", "text": "hi"}),
		toolRequest("post to another team without text", "team_post", args{"teamId": "red"}),
		toolRequest("put without arguments", "note_put", args{}),
		toolRequest("unknown tool", "missing", args{}),
		{name: "call without a name", method: mcp.MethodToolsCall},
		{name: "unknown method", method: "notes/missing"},
		{name: "list tasks", method: mcp.MethodTasksList},
		{name: "ping", method: mcp.MethodPing},
		{name: "list tools with a bad cursor", method: mcp.MethodToolsList, params: args{"cursor": "!"}},
		{name: "read a missing note", method: mcp.MethodResourcesRead, params: args{"uri": "notes://missing"}},
		{name: "read an unknown URI", method: mcp.MethodResourcesRead, params: args{"uri": "other://plan"}},
		{name: "read a malformed URI", method: mcp.MethodResourcesRead, params: args{"uri": "notes://%zz"}},
		{name: "read without a URI", method: mcp.MethodResourcesRead},
		{name: "unknown prompt", method: mcp.MethodPromptsGet, params: args{"name": "missing"}},
		{name: "prompt with an extra argument", method: mcp.MethodPromptsGet, params: args{"name": "summarize_notes", "arguments": args{"extra": "x"}}},
		{name: "prompt with a number", method: mcp.MethodPromptsGet, params: args{"name": "summarize_notes", "arguments": args{"prefix": 1}}},
		completionRequest("complete an unknown template", args{"type": "ref/resource", "uri": "other://{key}"}, "key", ""),
		completionRequest("complete an unknown prompt", args{"type": "ref/prompt", "name": "missing"}, "prefix", ""),
		completionRequest("complete an unknown argument", noteTemplateRef, "extra", "pl"),
		{name: "complete without an argument", method: mcp.MethodCompletionComplete, params: args{"ref": noteTemplateRef}},
		{name: "complete without a reference", method: mcp.MethodCompletionComplete},
		{name: "subscribe to an unknown URI", method: mcp.MethodResourcesSubscribe, params: args{"uri": "other://plan"}},
		{name: "subscribe without a URI", method: mcp.MethodResourcesSubscribe},
		{name: "unsubscribe without a subscription", method: mcp.MethodResourcesUnsubscribe, params: args{"uri": "notes://empty"}},
		listenRequest("listen to a missing note", args{"resourceSubscriptions": []string{"notes://missing"}}),
		listenRequest("listen to an unknown URI", args{"resourceSubscriptions": []string{"other://plan"}}),
	}
}

// unusualArguments varies each valid call: it adds an argument, and omits or spoils each one in turn.
func unusualArguments() []request {
	requests := []request{
		toolRequest("note_list with a bad cursor", "note_list", args{"cursor": "!"}),
		toolRequest("note_list with a negative limit", "note_list", args{"limit": -1}),
		toolRequest("note_list with a fractional limit", "note_list", args{"limit": 1.5}),
		toolRequest("note_list with a string as limit", "note_list", args{"limit": "1"}),
		toolRequest("note_list with a number as prefix", "note_list", args{"prefix": 1}),
		toolRequest("note_list with null as prefix", "note_list", args{"prefix": nil}),
		toolRequest("note_list with prefix in capitals", "note_list", args{"PREFIX": "pl"}),
	}
	for _, call := range validCalls {
		add := func(variant string, arguments any) {
			requests = append(requests, toolRequest(call.Name+" "+variant, call.Name, arguments))
		}
		with := func(name string, value any) args {
			changed := maps.Clone(call.Arguments)
			changed[name] = value
			return changed
		}
		requests = append(requests, request{name: call.Name + " without arguments", method: mcp.MethodToolsCall, params: args{"name": call.Name}})
		add("with null as arguments", nil)
		add("with an array as arguments", []int{1})
		add("with an extra argument", with("extra", true))
		for _, name := range slices.Sorted(maps.Keys(call.Arguments)) {
			without := maps.Clone(call.Arguments)
			delete(without, name)
			add("without "+name, without)
			add("with a number as "+name, with(name, 1))
			add("with null as "+name, with(name, nil))
			add("with an empty "+name, with(name, ""))
		}
	}
	return requests
}
