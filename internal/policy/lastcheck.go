package policy

import (
	"bytes"
	"context"
	"reflect"
	"slices"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// The Check methods are the last check. Each takes what a handler is about to
// get, and returns that handler's context or a refusal.

// ToolArguments returns the arguments as a tool's handler will read them. read
// says whether a rule reads their values, and schema, which may be nil, what the tool declares.
type ToolArguments func(read bool, schema *rpc.Schema) []byte

// CheckTool is the last check of a tool.
func (b *Binding) CheckTool(ctx context.Context, arguments ToolArguments) (context.Context, *auth.Error) {
	it := b.item(ctx)
	var rules plan
	b.policy.addItem(&rules, &it, nil)
	message := rpc.Message{Method: rpc.MethodCallTool, Kind: rpc.Tool, Name: it.Name}
	message.Arguments = arguments(rules.readsArguments(), rules.schema)
	for i := range rules.requirements {
		rules.requirements[i].arguments = message.Arguments
	}
	rules.addDefaultArguments(it.Signature, message.Arguments)
	return b.policy.lastCheck(ctx, &it, &message, &rules)
}

// CheckPrompt is the last check of a prompt.
func (b *Binding) CheckPrompt(ctx context.Context, arguments map[string]string) (context.Context, *auth.Error) {
	return b.checkNamed(ctx, PromptMessage(b.Name(), arguments))
}

// PromptMessage describes a request for a prompt.
func PromptMessage(name string, arguments map[string]string) rpc.Message {
	return rpc.Message{Method: rpc.MethodGetPrompt, Kind: rpc.Prompt, Name: name, Arguments: rpc.EncodeArguments(arguments)}
}

// CheckNotification is the last check of a notification's handler. params is JSON.
func (b *Binding) CheckNotification(ctx context.Context, params []byte) (context.Context, *auth.Error) {
	return b.checkNamed(ctx, NotificationMessage(b.Name(), params))
}

func (b *Binding) checkNamed(ctx context.Context, message rpc.Message) (context.Context, *auth.Error) {
	it := b.item(ctx)
	var rules plan
	b.policy.addItem(&rules, &it, message.Arguments)
	return b.policy.lastCheck(ctx, &it, &message, &rules)
}

// CheckResource is the last check of a resource or template. If the SDK gives the handler the
// template's variables beside the URI, variables points to them, and they must pass too.
func (b *Binding) CheckResource(ctx context.Context, uri string, variables *map[string]any) (context.Context, *auth.Error) {
	p := b.policy
	it := b.item(ctx)
	if it.Template == nil {
		uri = it.Name
	}
	var rules plan
	p.addURI(ctx, &rules, rpc.MethodReadResource, uri, &it)
	if variables != nil && it.Template != nil && rules.readsArguments() {
		p.addItem(&rules, &it, encodeVariables(*variables))
	}
	return p.lastCheck(ctx, &it, &rpc.Message{Method: rpc.MethodReadResource, Kind: rpc.Resource, Name: uri}, &rules)
}

// CheckCompletion is the last check before the completion of a prompt's or template's argument.
func (p *Policy) CheckCompletion(ctx context.Context, kind rpc.Kind, name string, known map[string]string) (context.Context, *auth.Error) {
	message := rpc.Message{Method: rpc.MethodComplete, Kind: kind, Name: name, Arguments: rpc.EncodeArguments(known)}
	rules := p.planFor(ctx, &message)
	return p.lastCheck(ctx, nil, &message, &rules)
}

// CheckSubscription is the last check before the program's handler of subscriptions.
func (p *Policy) CheckSubscription(ctx context.Context, uri string) (context.Context, *auth.Error) {
	message := rpc.Message{Method: rpc.MethodSubscribe, Kind: rpc.Resource, Name: uri}
	rules := p.planFor(ctx, &message)
	return p.lastCheck(ctx, nil, &message, &rules)
}

// CheckRenamed applies the rules of the name that middleware has given a request after
// its handler was picked. A handler that serves several names acts on that one.
func (p *Policy) CheckRenamed(ctx context.Context, message rpc.Message) *auth.Error {
	rules := p.planFor(ctx, &message)
	if rules.items == 0 && len(rules.requirements) == 0 && !p.isDenied(message.Kind, message.Name) {
		return nil
	}
	return p.apply(p.WithLocalCaller(ctx), &message, &rules).refusal
}

// runningKey is the context key of the innermost running handler's binding.
type runningKey struct{}

// item returns the bound handler with its present definition, since a program may register a handler again with another.
func (b *Binding) item(ctx context.Context) Item {
	if outer, _ := ctx.Value(runningKey{}).(*Binding); outer.sharesRuleWith(b) {
		b = outer
	}
	if b.kind != rpc.Resource {
		if it, ok := b.policy.find(ctx, b.kind, b.Name()); ok && it.Binding == b {
			return it
		}
	}
	return Item{Kind: b.kind, Definition: b.definition, Binding: b, Handler: b.handler, InSession: b.inSession, unverified: true}
}

// lastCheck applies rules, unless the call's admission covers them. it is nil for a completion or a subscription.
func (p *Policy) lastCheck(ctx context.Context, it *Item, message *rpc.Message, rules *plan) (context.Context, *auth.Error) {
	current := p.Call(ctx)
	if current == nil && p.isPlainCall(ctx, it, rules) {
		return ctx, nil
	}
	if refusal := p.RefuseBypass(ctx, message); refusal != nil {
		return nil, refusal
	}
	if current == nil {
		ctx = p.NewCall(ctx)
	}
	ctx = p.WithLocalCaller(ctx)
	if current == nil || !p.spend(ctx, current.Admission.Load(), message, rules) {
		if refusal := p.apply(ctx, message, rules).refusal; refusal != nil {
			return nil, refusal
		}
	}
	if it == nil {
		return ctx, nil
	}
	if rules.unruled {
		p.warnOfLateArrival(it)
	}
	return context.WithValue(ctx, runningKey{}, it.Binding), nil
}

// isPlainCall reports whether the program is calling an unrestricted handler outside any request, as a unit test does.
func (p *Policy) isPlainCall(ctx context.Context, it *Item, rules *plan) bool {
	unrestricted := it != nil && len(rules.requirements) == 0 && rules.fault == nil && !p.isDenied(it.Kind, it.Name)
	return unrestricted && !p.server.Dispatching(ctx) && call.AtGate(ctx) == nil
}

// spend reports whether admission, which may be nil, was for this caller, message and
// set of rules. It succeeds only once, so that a handler cannot pass its admission on.
func (p *Policy) spend(ctx context.Context, admission *call.Admission, message *rpc.Message, rules *plan) bool {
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
		slices.EqualFunc(admission.Rules, rules.requirements, sameRule) &&
		admission.Schema.Equal(rules.schema) &&
		sameArguments(early, message) &&
		bytes.Equal(admission.WithDefaults, rules.withDefaults) &&
		p.checkCallable(who, message, rules) == nil &&
		!rules.refusesKindOf(who)
}

func sameArguments(a, b *rpc.Message) bool {
	if bytes.Equal(a.Arguments, b.Arguments) || rpc.IsNull(a.Arguments) && rpc.IsNull(b.Arguments) {
		return true
	}
	// The SDKs keep only a tool's arguments raw. The others have been decoded and encoded again.
	return a.Kind != rpc.Tool && reflect.DeepEqual(rpc.DecodeArguments(a.Arguments), rpc.DecodeArguments(b.Arguments))
}
