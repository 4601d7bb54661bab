package policy

import (
	"sync/atomic"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// Binding ties one handler to its name and its rule. An adapter wraps the handler
// in the binding's last check, so the rule holds whoever calls the handler and
// whatever name the request carries.
type Binding struct {
	policy *Policy
	kind   rpc.Kind
	// definition is the one that the handler had when it was bound.
	definition Definition
	// declared is the rule that an Add method gave, or nil if the handler was added straight to the server.
	declared  *entry
	inSession bool
	// serial is greater for later bindings, which tells a handler from those that it replaced.
	serial uint64
	// handler is the wrapped handler. inner is its binding, if it already had one under another name or guard.
	handler reflectx.FuncID
	inner   *Binding
	schemas rpc.SchemaCache

	// kept holds the rules that the name had when this handler lost it; see replaced.go.
	kept atomic.Pointer[[]*entry]
	// nameRemoved is set once a Remove method has removed the name. It is nil if declared is.
	nameRemoved *atomic.Bool
}

// Adopt returns a binding for a handler that the program has added straight to the server.
func (p *Policy) Adopt(kind rpc.Kind, definition Definition) *Binding {
	b := p.Bind(kind, definition, false)
	p.offerToRequired(b)
	p.generation.Add(1)
	return b
}

// Bind returns a binding that no rule from Require takes as its own: one for a session's handler, or for a single call.
func (p *Policy) Bind(kind rpc.Kind, definition Definition, inSession bool) *Binding {
	return &Binding{policy: p, kind: kind, definition: definition, inSession: inSession, serial: p.bindings.Add(1)}
}

// Wrapping records the handler that b wraps, and that handler's own binding, which may be nil. Call it before b is used.
func (b *Binding) Wrapping(handler reflectx.FuncID, inner *Binding) {
	b.handler = handler
	b.inner = inner
}

// Wraps reports whether b, which may be nil, wraps handler.
func (b *Binding) Wraps(handler reflectx.FuncID) bool { return b != nil && b.handler == handler }

// Name returns the name that the handler was bound to.
func (b *Binding) Name() string { return b.definition.Name }

// Definition returns the definition that the handler was bound with.
func (b *Binding) Definition() Definition { return b.definition }

// Own returns the binding that p made for name, among b and those inside it, or nil.
func (p *Policy) Own(b *Binding, name string) *Binding {
	for b != nil && (b.policy != p || b.definition.Name != name) {
		b = b.inner
	}
	return b
}

// OwnsTemplate reports whether p has made b, or a binding inside it, for a template that covers uri.
func (p *Policy) OwnsTemplate(b *Binding, uri string) bool {
	for ; b != nil; b = b.inner {
		if b.policy == p && Covers(b.definition.Template, uri) {
			return true
		}
	}
	return false
}
