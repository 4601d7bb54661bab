package mcpguard

import (
	"bytes"
	"context"
	"encoding/json"
	"reflect"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

var (
	toolRoute = &route[mcp.CallToolRequest]{
		kind:     rpc.Tool,
		name:     func(request mcp.CallToolRequest) string { return request.Params.Name },
		describe: toolMessage,
		check:    checkTool,
	}
	promptRoute = &route[mcp.GetPromptRequest]{
		kind:     rpc.Prompt,
		name:     func(request mcp.GetPromptRequest) string { return request.Params.Name },
		describe: promptMessage,
		check:    checkPrompt,
	}
	resourceRoute = &route[mcp.ReadResourceRequest]{
		kind:     rpc.Resource,
		name:     func(request mcp.ReadResourceRequest) string { return request.Params.URI },
		describe: resourceMessage,
		check:    checkResource,
	}
)

// toolMessage has the arguments that BindArguments gives: Arguments, with the exact numbers of RawArguments.
func toolMessage(request mcp.CallToolRequest, name string) rpc.Message {
	var arguments json.RawMessage
	if request.BindArguments(&arguments) != nil {
		arguments = notAnObject
	}
	return rpc.Message{Method: mcp.MethodToolsCall, Kind: rpc.Tool, Name: name, Arguments: arguments}
}

func promptMessage(request mcp.GetPromptRequest, name string) rpc.Message {
	return rpc.Message{Method: mcp.MethodPromptsGet, Kind: rpc.Prompt, Name: name, Arguments: encodeArguments(request.Params.Arguments)}
}

func resourceMessage(_ mcp.ReadResourceRequest, uri string) rpc.Message {
	return rpc.Message{Method: mcp.MethodResourcesRead, Kind: rpc.Resource, Name: uri}
}

func notificationMessage(method string, params []byte) rpc.Message {
	// The policy treats some methods in their own way, and a notification may have the name of one.
	return rpc.Message{Method: notificationMethod(method), Kind: rpc.Notification, Name: method, Arguments: params}
}

func notificationMethod(method string) mcp.MCPMethod {
	if method == string(mcp.MethodToolsCall) || method == string(mcp.MethodCompletionComplete) {
		return ""
	}
	return mcp.MCPMethod(method)
}

// notAnObject stands for arguments that cannot be encoded. The policy refuses it.
var notAnObject = []byte("false")

func encodeArguments(arguments any) []byte {
	encoded, err := json.Marshal(arguments)
	if err != nil {
		return notAnObject
	}
	return encoded
}

func checkTool(ctx context.Context, b *binding, request *mcp.CallToolRequest) (context.Context, *auth.Error) {
	g, it := b.guard, b.item(ctx)
	var p plan
	message := rpc.Message{Method: mcp.MethodToolsCall, Kind: rpc.Tool, Name: it.Name, Arguments: request.Params.RawArguments}
	g.addItem(&p, &it, nil)
	if p.readsArguments() {
		message = toolMessage(*request, it.Name)
		// Otherwise GetRawArguments could give the handler something that no rule has seen.
		if len(request.Params.RawArguments) > 0 {
			request.Params.RawArguments = message.Arguments
		}
	} else if !g.onlyValuesChanged(ctx, it.Name, request, p.schema) {
		message = toolMessage(*request, it.Name)
	}
	for i := range p.requirements {
		p.requirements[i].arguments = message.Arguments
	}
	return g.lastCheck(ctx, &it, &message, &p)
}

// onlyValuesChanged reports whether request has the admitted arguments, but for
// changes that a rule without arguments does not mind. That spares decoding them again.
func (g *Guard) onlyValuesChanged(ctx context.Context, name string, request *mcp.CallToolRequest, schema *rpc.Schema) bool {
	admission := g.admissionIn(ctx)
	if admission == nil || admission.Spent.Load() || admission.Message.Name != name || schema == nil || !bytes.Equal(admission.Message.Arguments, request.Params.RawArguments) {
		return false
	}
	decoded, isMap := request.Params.Arguments.(map[string]any)
	return request.Params.Arguments == nil || isMap && rpc.Unambiguous(decoded, *schema)
}

// checkTaskTool does the work of the middleware too, which a task tool does not pass.
func checkTaskTool(ctx context.Context, b *binding, request *mcp.CallToolRequest) (_ context.Context, refusal *auth.Error) {
	g := b.guard
	defer func() {
		if value := recover(); value != nil {
			refusal = g.panicked(ctx, value)
		}
	}()
	ctx, refusal = g.beginDispatch(ctx, rpc.Message{Method: mcp.MethodToolsCall, Kind: rpc.Tool, Name: b.definition.Name})
	if refusal != nil {
		return nil, refusal
	}
	g.adoptNew(server.ClientSessionFromContext(ctx))
	return checkTool(ctx, b, request)
}

func checkPrompt(ctx context.Context, b *binding, request *mcp.GetPromptRequest) (context.Context, *auth.Error) {
	return checkNamed(ctx, b, promptMessage(*request, b.definition.Name))
}

func checkNotification(ctx context.Context, b *binding, notification *mcp.JSONRPCNotification) (context.Context, *auth.Error) {
	return checkNamed(ctx, b, notificationMessage(b.definition.Name, encodeArguments(notification.Params)))
}

func checkNamed(ctx context.Context, b *binding, message rpc.Message) (context.Context, *auth.Error) {
	it := b.item(ctx)
	var p plan
	b.guard.addItem(&p, &it, message.Arguments)
	return b.guard.lastCheck(ctx, &it, &message, &p)
}

func checkResource(ctx context.Context, b *binding, request *mcp.ReadResourceRequest) (context.Context, *auth.Error) {
	g, it, uri := b.guard, b.item(ctx), request.Params.URI
	if it.Template == nil {
		uri = it.Name
	}
	var p plan
	message := resourceMessage(*request, uri)
	g.addURI(ctx, &p, &message, uri, &it)
	if it.Template != nil && p.readsArguments() {
		// The handler may take the variables from the URI or from Arguments, so both must pass.
		g.addItem(&p, &it, encodeVariables(request.Params.Arguments))
	}
	return g.lastCheck(ctx, &it, &message, &p)
}

// checkCompletion is the last check before a completion provider.
func (g *Guard) checkCompletion(ctx context.Context, ofPrompt bool, name string, known mcp.CompleteContext) (context.Context, error) {
	message := rpc.Message{Method: mcp.MethodCompletionComplete, Kind: rpc.Resource, Name: name, Arguments: encodeArguments(known.Arguments)}
	if ofPrompt {
		message.Kind = rpc.Prompt
	}
	ctx, refusal := g.lastCheck(ctx, nil, &message, new(g.planFor(ctx, &message)))
	if refusal != nil {
		return nil, rpc.ForHandler(refusal)
	}
	return ctx, nil
}

// runningKey holds the binding of the innermost handler that is running.
type runningKey struct{}

// decorates reports whether b, which may be nil, has taken the name of inner and has been given a rule for it.
// When such a handler calls the one that it replaced, the two are one, and that rule is the inner one's too.
func (b *binding) decorates(inner *binding) bool {
	if b == nil || b.guard != inner.guard || b.kind != inner.kind || b.definition.Name != inner.definition.Name || b.serial <= inner.serial {
		return false
	}
	named := b.guard.registry.slot(b.kind, b.definition.Name)
	if b.declared == nil && named.requiredFor != b {
		return false
	}
	required := named.requires(b) && slices.ContainsFunc(named.required, (*entry).saysAnything)
	// A removed handler keeps its rules until it is given another.
	return required || b.declared != nil && b.declared.saysAnything() || !inner.removedWithRule()
}

// item returns the bound handler with its definition: the present one, since a program may register the handler again with another.
func (b *binding) item(ctx context.Context) item {
	if outer, _ := ctx.Value(runningKey{}).(*binding); outer.decorates(b) {
		b = outer
	}
	if b.kind != rpc.Resource {
		if it, ok := b.guard.find(sessionOf(ctx), b.kind, b.definition.Name); ok && it.binding == b {
			return it
		}
	}
	return item{kind: b.kind, Definition: b.definition, binding: b, handler: b.wraps, inSession: b.inSession, unverified: true}
}

// lastCheck applies p to what a handler is about to get, and returns that handler's context. it may be nil.
func (g *Guard) lastCheck(ctx context.Context, it *item, message *rpc.Message, p *plan) (context.Context, *auth.Error) {
	current := g.ownCall(ctx)
	if current == nil && g.isPlainCall(ctx, it, p) {
		return ctx, nil
	}
	if refusal := g.checkRoute(ctx, message); refusal != nil {
		return nil, refusal
	}
	if current == nil {
		ctx = g.newCall(ctx)
	}
	ctx = g.withLocalCaller(ctx)
	if !g.spendAdmission(ctx, message, p) {
		if refusal := g.apply(ctx, message, p).refusal; refusal != nil {
			return nil, refusal
		}
	}
	if p.unruled && it != nil {
		g.warnOfLateArrival(it)
	}
	if it != nil {
		ctx = context.WithValue(ctx, runningKey{}, it.binding)
	}
	return ctx, nil
}

// isPlainCall reports whether the program itself calls a handler that nothing restricts, outside any request, as a unit test does.
func (g *Guard) isPlainCall(ctx context.Context, it *item, p *plan) bool {
	return it != nil && len(p.requirements) == 0 && p.fault == nil && (it.kind != rpc.Tool || !g.denied.has(it.Name)) &&
		server.ServerFromContext(ctx) == nil && call.AtGate(ctx) == nil
}

// admissionIn returns the early decision on the context's call, or nil.
func (g *Guard) admissionIn(ctx context.Context) *call.Admission {
	if current := g.ownCall(ctx); current != nil {
		return current.Admission.Load()
	}
	return nil
}

// spendAdmission reports whether the early decision was on this very caller,
// message and set of rules. It does so once, so that no handler can lend it.
func (g *Guard) spendAdmission(ctx context.Context, message *rpc.Message, p *plan) bool {
	admission := g.admissionIn(ctx)
	if admission == nil {
		return false
	}
	early := &admission.Message
	if early.Method != message.Method || early.Kind != message.Kind || early.Name != message.Name || admission.Spent.Swap(true) {
		return false
	}
	who := identity.Caller(ctx)
	sameRule := func(passed *rule.Rule, r requirement) bool { return passed == &r.rule }
	return admission.Caller == who &&
		slices.EqualFunc(admission.Rules, p.requirements, sameRule) &&
		admission.Schema.Equal(p.schema) &&
		sameArguments(early, message) &&
		g.checkCallable(who, message, p) == nil &&
		(who == nil || who.Kind != auth.KindAppKey || !p.oauthOnly)
}

func sameArguments(a, b *rpc.Message) bool {
	if bytes.Equal(a.Arguments, b.Arguments) || rpc.IsNull(a.Arguments) && rpc.IsNull(b.Arguments) {
		return true
	}
	// mcp-go keeps the raw form of a tool's arguments only. The others have been decoded and encoded again.
	return a.Kind != rpc.Tool && reflect.DeepEqual(decodeArguments(a.Arguments), decodeArguments(b.Arguments))
}

// decodeArguments keeps numbers exact, and gives an empty map for what is not an object.
func decodeArguments(encoded []byte) map[string]any {
	var arguments map[string]any
	decoder := json.NewDecoder(bytes.NewReader(encoded))
	decoder.UseNumber()
	if decoder.Decode(&arguments) != nil || arguments == nil {
		return map[string]any{}
	}
	return arguments
}
