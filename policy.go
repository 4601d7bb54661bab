package mcpguard

import (
	"context"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/observe"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// policy is the guard as the gate sees it, without adding to the guard's public methods.
type policy struct{ *Guard }

func (p policy) Prepare() {
	p.server.Extend(&p.extension)
	if !p.sweeps.active.Load() {
		p.sweeps.active.Store(true)
	}
}

func (p policy) Enter(ctx context.Context) context.Context { return p.withLocalCaller(p.newCall(ctx)) }

func (p policy) Admit(ctx context.Context, message *rpc.Message) *auth.Error {
	p.adoptNew(sessionOf(ctx))
	current := p.ownCall(ctx)
	if message != &current.Message {
		return p.apply(ctx, message, new(p.planFor(ctx, message))).refusal
	}
	if message.Method == mcp.MethodResourcesRead && !p.config.unprotected() {
		current.Personal.Store(true)
	}
	return p.admitEarly(ctx, current, message)
}

func (p policy) AdmitNotification(ctx context.Context, sent *rpc.Message) (deliver bool, _ *auth.Error) {
	if sent.Method == mcp.MethodNotificationCancelled {
		return true, nil // mcp-go serves it, and never with a handler of the program's.
	}
	p.adoptNotifications()
	message := notificationMessage(string(sent.Method), sent.Params)
	if it, handled := p.find(nil, rpc.Notification, message.Name); !handled {
		// mcp-go checks its form. It gets it only if a handler that appears meanwhile could run.
		var needs plan
		it.Name = message.Name
		p.addItem(&needs, &it, message.Arguments)
		return p.decide(ctx, &message, &needs).refusal == nil, nil
	}
	refusal := p.admitEarly(ctx, p.ownCall(ctx), &message)
	if refusal != nil && sentUnasked[sent.Method] {
		return false, nil
	}
	return refusal == nil, refusal
}

// sentUnasked holds the notifications that clients send of their own accord. A
// refusal would break the connection, so the handler is skipped in its place.
var sentUnasked = map[mcp.MCPMethod]bool{
	mcp.MethodNotificationInitialized:      true,
	mcp.MethodNotificationProgress:         true,
	mcp.MethodNotificationRootsListChanged: true,
	mcp.MethodNotificationTasksStatus:      true,
}

// admitEarly decides on message before the handler is known for sure, and leaves the admission for the last check.
func (g *Guard) admitEarly(ctx context.Context, current *call.Call, message *rpc.Message) *auth.Error {
	p := g.planFor(ctx, message)
	d := g.apply(ctx, message, &p)
	if d.refusal != nil || message.Kind == "" {
		return d.refusal
	}
	admission := &call.Admission{Caller: identity.Caller(ctx), Message: *message, Schema: p.schema, Needed: d.needed, Rules: make([]*rule.Rule, len(p.requirements))}
	for i, passed := range p.requirements {
		admission.Rules[i] = &passed.rule
	}
	current.Admission.Store(admission)
	return nil
}

// apply decides, and reports the decision to the observer and the audit log.
func (g *Guard) apply(ctx context.Context, message *rpc.Message, p *plan) decision {
	d := g.observedDecision(ctx, message, p)
	g.audit(ctx, message, d.target, d.refusal)
	if d.refusal == nil {
		return d
	}
	if current := g.ownCall(ctx); current != nil {
		current.Audited.Store(d.refusal)
	}
	return d
}

func (g *Guard) observedDecision(ctx context.Context, message *rpc.Message, p *plan) decision {
	observed, done := observe.Func(g.config.Observer).Start(ctx, observe.Decide)
	outcome := string(auth.ReasonInternalError) // It stays so if a resolver panics.
	defer func() { done(outcome) }()
	d := g.decide(observed, message, p)
	outcome = rpc.Outcome(d.refusal)
	return d
}

func (p policy) Refused(ctx context.Context, message *rpc.Message, refusal *auth.Error) {
	p.audit(ctx, message, "", refusal)
}

// AdmitsAnonymous reports whether a tool that was made public is still on the server.
func (p policy) AdmitsAnonymous() bool {
	_, names := p.registry.indexes()
	if len(names) > 0 {
		p.adoptNew(nil)
	}
	return slices.ContainsFunc(names, func(name string) bool {
		it, ok := p.find(nil, rpc.Tool, name)
		var needs plan
		if ok {
			p.addItem(&needs, &it, nil)
		}
		return needs.public()
	})
}

func (p policy) DeclaredScopes() []string { return p.declaredScopes() }
