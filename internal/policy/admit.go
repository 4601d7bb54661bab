package policy

import (
	"context"
	"slices"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/observe"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// Admit is the gate's early decision. message is the context's own, or a resource update for its stream.
func (p *Policy) Admit(ctx context.Context, message *rpc.Message) (deliver bool, refusal *auth.Error) {
	p.server.Sync(ctx)
	current := p.Call(ctx)
	if message != &current.Message {
		refusal = p.Decide(ctx, message)
		return refusal == nil, refusal
	}
	if message.Method == rpc.MethodReadResource && !p.config.Unprotected {
		current.Private.Store(true)
	}
	if message.AsTask {
		current.Ledger = rule.NewLedger(ctx)
	}
	refusal = p.AdmitCall(ctx, current, message)
	if refusal == nil && message.IsNotification() {
		return p.admitNotification(ctx, current, message)
	}
	return refusal == nil, refusal
}

func (p *Policy) admitNotification(ctx context.Context, current *call.Call, sent *rpc.Message) (deliver bool, _ *auth.Error) {
	if sent.Method == rpc.NotificationCancelled {
		return true, nil // The SDK serves it, and never with a handler of the program's.
	}
	message := NotificationMessage(sent.Method, sent.Params)
	if _, handled := p.find(noSession, rpc.Notification, message.Name); !handled {
		// The SDK gets it only if a handler that is added meanwhile would be allowed to run.
		var rules plan
		p.addItem(&rules, &Item{Kind: rpc.Notification, Definition: Definition{Name: message.Name}}, message.Arguments)
		return p.decide(ctx, &message, &rules).refusal == nil, nil
	}
	refusal := p.AdmitCall(ctx, current, &message)
	if refusal != nil && sentByProtocol[sent.Method] {
		return false, nil
	}
	return refusal == nil, refusal
}

// sentByProtocol holds the notifications that clients send as part of the protocol.
// A refusal would break the connection, so their handlers are skipped silently.
var sentByProtocol = map[string]bool{
	rpc.NotificationInitialized:  true,
	rpc.NotificationProgress:     true,
	rpc.NotificationRootsChanged: true,
	rpc.NotificationTaskStatus:   true,
}

// NotificationMessage describes a notification as a call to its handler.
func NotificationMessage(method string, params []byte) rpc.Message {
	message := rpc.Message{Method: method, Kind: rpc.Notification, Name: method, Arguments: params}
	// A notification may have the name of a request that decide treats specially.
	if method == rpc.MethodCallTool || method == rpc.MethodComplete {
		message.Method = ""
	}
	return message
}

// AdmitCall decides on message before its handler is known for sure, and leaves an admission for the last check.
func (p *Policy) AdmitCall(ctx context.Context, current *call.Call, message *rpc.Message) *auth.Error {
	rules := p.planFor(ctx, message)
	d := p.apply(ctx, message, &rules)
	if d.refusal != nil || message.Kind == "" {
		return d.refusal
	}
	admission := &call.Admission{
		Caller:       identity.Caller(ctx),
		Message:      *message,
		Rules:        make([]*rule.Rule, len(rules.requirements)),
		Schema:       rules.schema,
		WithDefaults: rules.withDefaults,
		Needed:       d.needed,
	}
	for i, passed := range rules.requirements {
		admission.Rules[i] = &passed.rule
	}
	current.Admission.Store(admission)
	return nil
}

// Decide applies the rules of whatever would serve message now. It leaves no admission.
func (p *Policy) Decide(ctx context.Context, message *rpc.Message) *auth.Error {
	rules := p.planFor(ctx, message)
	return p.apply(ctx, message, &rules).refusal
}

// apply decides, and reports the decision to the observer and the audit log.
func (p *Policy) apply(ctx context.Context, message *rpc.Message, rules *plan) decision {
	d := p.observedDecision(ctx, message, rules)
	p.audit(ctx, message, d.target, d.refusal)
	if d.refusal == nil {
		return d
	}
	if current := p.Call(ctx); current != nil {
		current.Audited.Store(d.refusal)
	}
	return d
}

func (p *Policy) observedDecision(ctx context.Context, message *rpc.Message, rules *plan) decision {
	observed, done := p.observer.Start(ctx, observe.Decide)
	outcome := string(auth.ReasonInternalError) // This is what is reported if a resolver panics.
	defer func() { done(outcome) }()
	d := p.decide(observed, message, rules)
	outcome = rpc.Outcome(d.refusal)
	return d
}

// AdmitsAnonymous reports whether a public tool is on the server.
func (p *Policy) AdmitsAnonymous() bool {
	_, names := p.registry.indexes()
	if len(names) > 0 {
		p.server.Sync(noSession)
	}
	return slices.ContainsFunc(names, func(name string) bool {
		it, ok := p.find(noSession, rpc.Tool, name)
		var rules plan
		if ok {
			p.addItem(&rules, &it, nil)
		}
		return rules.public()
	})
}

// RefuseBypass refuses a message that came over HTTP without passing the gate.
func (p *Policy) RefuseBypass(ctx context.Context, message *rpc.Message) *auth.Error {
	if !p.server.BypassesGate(ctx) {
		return nil
	}
	p.WarnOnce("bypass", "a request came over HTTP without passing the guard, and nothing runs for it; serve with Guard.Run or Guard.Handler")
	refusal := rpc.Refusef(auth.ReasonMissingToken, "authentication required: this route bypasses the guard; serve with Guard.Run or Guard.Handler")
	p.audit(ctx, message, "", refusal)
	return refusal
}
