package policy

import (
	"context"
	"iter"

	"github.com/yosida95/uritemplate/v3"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// Server is an MCP server as its adapter shows it to the policy. It answers from
// the SDK's own tables, so that no hook or filter can hide an item from the guard.
type Server interface {
	// Sync binds the handlers that the program has added straight to the server or to the context's session.
	Sync(ctx context.Context)
	// Find returns the item that the SDK would pick for name in the context's session. It finds no template.
	Find(ctx context.Context, kind rpc.Kind, name string) (Item, bool)
	// FindTemplate returns the server's template with that text.
	FindTemplate(text string) (Item, bool)
	// Templates returns the templates of the server and of the context's session that cover uri.
	Templates(ctx context.Context, uri string) []Item
	// Names returns the names of one kind of item on the server. A template's name is its text.
	Names(kind rpc.Kind) []string
	// SessionItems yields the definitions that any session has for itself alone.
	SessionItems(kind rpc.Kind) iter.Seq[Definition]
	// Remove takes an item off the server.
	Remove(kind rpc.Kind, name string)

	// BypassesGate reports whether ctx belongs to a request that came over HTTP without passing a gate.
	BypassesGate(ctx context.Context) bool
	// AnswersUnknownNames reports whether middleware can answer for a name that is not on the server. No last check would run then.
	AnswersUnknownNames() bool
	// Dispatching reports whether the SDK is handling a message in ctx.
	Dispatching(ctx context.Context) bool
}

// Definition describes what a handler serves.
type Definition struct {
	// Name is a name, a URI, a template's text or a notification's method.
	Name string
	// Template is set for a resource template, and Signature for a tool or prompt.
	Template  *uritemplate.Template
	Signature Signature
}

// Signature is what a tool or prompt declares about itself.
type Signature interface {
	// Arguments returns the declared arguments. It may use cache, which may be nil.
	Arguments(cache *rpc.SchemaCache) *rpc.Schema
	Hints() Hints
}

// Defaulter is an optional interface of a Signature whose handler gets the schema's defaults for absent arguments.
type Defaulter interface {
	// WithDefaults returns arguments with those defaults added.
	WithDefaults(arguments []byte) []byte
}

// Hints are a tool's annotations. An absent one is nil.
type Hints struct{ ReadOnly, Destructive, Idempotent, OpenWorld *bool }

// PromptArguments is the Signature of a prompt with arguments of these names.
type PromptArguments []string

// Arguments returns the names as a schema.
func (names PromptArguments) Arguments(*rpc.SchemaCache) *rpc.Schema {
	return new(rpc.SchemaWith(names))
}

// Hints returns none.
func (PromptArguments) Hints() Hints { return Hints{} }

// Item is a tool, resource, template, prompt, notification handler or route, as the server has it now.
type Item struct {
	Kind rpc.Kind
	Definition
	// Binding is nil if this guard has not bound the handler.
	Binding *Binding
	Handler reflectx.FuncID
	// InSession is set for an item that only one session has.
	InSession bool

	// unverified is set if the item was made from a binding, and so may no longer be on the server.
	unverified bool
}

// Covers reports whether template, which may be nil, matches uri or has it as its text.
func Covers(template *uritemplate.Template, uri string) bool {
	return template != nil && (template.Raw() == uri || template.Regexp().MatchString(uri))
}

var kinds = []rpc.Kind{rpc.Tool, rpc.Resource, rpc.Prompt, rpc.Notification, rpc.Route}

// noSession is the context for questions about the server as a whole.
var noSession = context.Background()

// find is Server.Find, which also knows the routes.
func (p *Policy) find(ctx context.Context, kind rpc.Kind, name string) (Item, bool) {
	if kind != rpc.Route {
		return p.server.Find(ctx, kind, name)
	}
	found, _ := p.routes.Load(name)
	b, ok := found.(*Binding)
	return Item{Kind: kind, Definition: Definition{Name: name}, Binding: b}, ok
}

// findNamed returns the server's item of that name, which may be a template's text.
func (p *Policy) findNamed(kind rpc.Kind, name string) (Item, bool) {
	found, ok := p.find(noSession, kind, name)
	if ok || kind != rpc.Resource {
		return found, ok
	}
	return p.server.FindTemplate(name)
}

// names returns the sorted names of one kind of item.
func (p *Policy) names(kind rpc.Kind) []string {
	if kind != rpc.Route {
		return sortedSet(p.server.Names(kind))
	}
	var names []string
	for name := range p.routes.Range {
		names = append(names, name.(string))
	}
	return sortedSet(names)
}

// items returns everything on the server, apart from the items of single sessions.
func (p *Policy) items() (all []Item) {
	for _, kind := range kinds {
		for _, name := range p.names(kind) {
			if found, ok := p.findNamed(kind, name); ok {
				all = append(all, found)
			}
		}
	}
	return all
}

// declared returns the rule that an Add method gave the item, or nil.
func (it *Item) declared() *entry {
	if it.Binding == nil {
		return nil
	}
	return it.Binding.declared
}

func (it Item) admitsAppKeys() bool { return it.declared() != nil && it.declared().appKeys }

// schema returns the arguments that the item declares.
func (it *Item) schema() *rpc.Schema {
	switch {
	case it.Signature != nil && it.Binding != nil:
		return it.Signature.Arguments(&it.Binding.schemas)
	case it.Signature != nil:
		return it.Signature.Arguments(nil)
	case it.Template != nil:
		return new(rpc.SchemaWith(it.Template.Varnames()))
	}
	return new(rpc.Schema)
}
