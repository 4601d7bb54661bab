package mcpguard

import (
	"context"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// requirement is a rule that applies to a message, with the arguments that it reads.
type requirement struct {
	*entry
	arguments []byte
	need      rule.Need
}

func (r *requirement) readsArguments() bool { return !r.rule.Fixed() || r.target != nil }

// plan is all that a message must pass.
type plan struct {
	requirements []requirement
	// items counts those that could serve the message.
	items int
	// oauthOnly is set if one of them admits no app keys, and unruled if one has no rule and no default.
	oauthOnly, unruled bool
	// schema is the tool's or prompt's, or nil.
	schema *rpc.Schema
	// fault is a mistake in a rule, which refuses every call.
	fault error
}

func (p *plan) add(declared *entry, arguments []byte) {
	if !slices.ContainsFunc(p.requirements, func(r requirement) bool { return r.entry == declared && slices.Equal(r.arguments, arguments) }) {
		p.requirements = append(p.requirements, requirement{entry: declared, arguments: arguments})
	}
}

// addDemands adds those of entries that ask something, for a handler that they were not declared for.
func (p *plan) addDemands(entries []*entry, arguments []byte) {
	for _, declared := range entries {
		if !declared.rule.IsPublic() {
			p.add(declared, arguments)
		}
	}
}

func (p *plan) public() bool {
	return len(p.requirements) > 0 && p.fault == nil && !slices.ContainsFunc(p.requirements, func(r requirement) bool { return !r.rule.IsPublic() })
}

func (p *plan) readsArguments() bool {
	return slices.ContainsFunc(p.requirements, func(r requirement) bool { return r.readsArguments() })
}

// planFor finds the rules of whatever would serve message now.
func (g *Guard) planFor(ctx context.Context, message *rpc.Message) (p plan) {
	session := sessionOf(ctx)
	switch {
	case message.Kind == "":
	case message.Kind != rpc.Resource:
		if found, ok := g.find(session, message.Kind, message.Name); ok {
			g.addItem(&p, &found, message.Arguments)
		} else {
			// A handler that appears before mcp-go looks meets its own rules at the last check.
			p.addDemands(g.registry.slot(message.Kind, message.Name).entries(), message.Arguments)
			p.oauthOnly = true
		}
	case message.Method == mcp.MethodCompletionComplete:
		g.addTemplates(&p, g.templatesFor(session, message.Name), message.Name, func(template *mcp.URITemplate) []byte {
			if template.Raw() != message.Name {
				return nil // A completion's URI could name another target than its arguments do.
			}
			return message.Arguments
		})
	case message.Method != mcp.MethodResourcesUnsubscribe:
		g.addURI(ctx, &p, message, message.Name, nil)
	}
	for _, uri := range message.Resources {
		g.addURI(ctx, &p, message, uri, nil)
	}
	return p
}

// addItem adds the rules of one item, and reports whether any was declared for it.
func (g *Guard) addItem(p *plan, it *item, arguments []byte) (declared bool) {
	p.items++
	first, named := len(p.requirements), g.registry.slot(it.kind, it.Name)
	var own *entry
	if it.binding != nil {
		own = it.binding.declared
	}
	if own != nil {
		p.add(own, arguments)
	} else if named.added != nil {
		p.addDemands([]*entry{named.added}, arguments)
		g.warnOfReplacement(it)
	}
	p.oauthOnly = p.oauthOnly || !it.admitsAppKeys()
	if it.inSession {
		p.addDemands(named.retired, arguments)
	}
	p.addDemands(g.keptBy(it), arguments)

	meant := named.requiredFor != nil && named.requiredFor == it.binding
	required := named.requires(it.binding)
	for i := 0; required && i < len(named.required); i++ {
		p.add(named.required[i], arguments)
	}
	if (own == nil || own.rule.IsZero()) && (!required || !meant && named.requiredFor != nil) {
		unruled := p.unruled
		g.addDefault(p, it, arguments)
		p.unruled = unruled || p.unruled && !required
	}
	if it.Tool != nil || it.Prompt != nil {
		p.schema = it.schema()
	}
	for _, added := range p.requirements[first:] {
		if len(added.reads) > 0 && p.fault == nil {
			p.fault = checkSchema(added.entry, it)
		}
	}
	return required || own != nil
}

// keptBy returns the rules that a handler took with it when it lost its name. One that the program has put back starts afresh.
func (g *Guard) keptBy(it *item) []*entry {
	if it.binding == nil {
		return nil
	}
	kept := it.binding.removed.Load()
	if kept == nil {
		return nil
	}
	if now, _ := g.findNamed(it.kind, it.Name); now.binding == it.binding {
		return nil
	}
	return *kept
}

// checkSchema refuses a rule that reads an argument which the item lacks. A
// caller could send that one to suit the rule, and another for the handler.
func checkSchema(declared *entry, it *item) error {
	schema := it.schema()
	if i := slices.IndexFunc(declared.reads, schema.Lacks); i >= 0 {
		return fmt.Errorf("the rule of %s %q reads the argument %q, but it has only %q", it.kind, it.Name, declared.reads[i], schema.Names())
	}
	return nil
}

// addURI adds the rules for one resource. serving is the item whose handler is about to run, if that is known.
func (g *Guard) addURI(ctx context.Context, p *plan, message *rpc.Message, uri string, serving *item) {
	session := sessionOf(ctx)
	variables := func(template *mcp.URITemplate) []byte { return variablesIn(template, uri) }
	plain := serving
	if serving == nil {
		if found, ok := g.find(session, rpc.Resource, uri); ok {
			plain = &found
		}
	}
	// mcp-go prefers a plain resource to any template, so one with a rule answers to no other.
	if plain != nil && plain.Template == nil {
		if !g.addItem(p, plain, nil) {
			g.addTemplateDemands(p, nil, uri, variables, true)
		}
		return
	}
	templates := g.templatesFor(session, uri)
	if serving != nil && !slices.ContainsFunc(templates, func(it item) bool { return it.handler == serving.handler || it.binding == serving.binding }) {
		templates = append(templates, *serving)
	}
	if !slices.ContainsFunc(templates, func(it item) bool { return it.Name == uri }) {
		p.addDemands(g.registry.slot(rpc.Resource, uri).entries(), nil)
	}
	g.addTemplates(p, templates, uri, variables)
	if message.Method == mcp.MethodResourcesRead {
		p.oauthOnly = g.readNeedsToken(templates, serving)
	}
	if len(templates) == 0 && message.Method != mcp.MethodResourcesRead {
		// A subscription needs no handler, so there is no later check.
		g.addDefault(p, &item{kind: rpc.Resource, Definition: definitionNamed(uri)}, nil)
	}
}

// addTemplates adds the rules of all the templates that cover uri, so that their order of registration decides nothing.
func (g *Guard) addTemplates(p *plan, templates []item, uri string, arguments func(*mcp.URITemplate) []byte) {
	p.oauthOnly = p.oauthOnly || len(templates) == 0
	someUnruled := false
	for i := range templates {
		declared := g.addItem(p, &templates[i], arguments(templates[i].Template))
		someUnruled = someUnruled || !declared || g.addedWithoutRule(&templates[i])
	}
	g.addTemplateDemands(p, templates, uri, arguments, someUnruled)
}

// readNeedsToken reports whether an app key is refused a read. It needs the consent of each template that the
// guard added, and at the last check of the one that serves. The other methods have no such check, and need that of all.
func (g *Guard) readNeedsToken(templates []item, serving *item) bool {
	objects := func(it item) bool {
		added := g.registry.slot(it.kind, it.Name).added
		return added != nil && !added.appKeys
	}
	return slices.ContainsFunc(templates, objects) || !slices.ContainsFunc(templates, item.admitsAppKeys) || serving != nil && !serving.admitsAppKeys()
}

// addTemplateDemands adds the rules that were declared for any other template that covers uri, and with retired those of removed ones.
func (g *Guard) addTemplateDemands(p *plan, added []item, uri string, arguments func(*mcp.URITemplate) []byte, retired bool) {
	declared, _ := g.registry.indexes()
	for _, template := range declared {
		if !covers(template, uri) {
			continue
		}
		named := g.registry.slot(rpc.Resource, template.Raw())
		if !slices.ContainsFunc(added, func(it item) bool { return it.Name == template.Raw() }) {
			p.addDemands(named.entries(), arguments(template))
		}
		if retired {
			p.addDemands(named.retired, arguments(template))
		}
	}
}

// covers reports whether template matches uri, or has it as its text.
func covers(template *mcp.URITemplate, uri string) bool {
	return template != nil && template.Template != nil && (template.Raw() == uri || template.Regexp().MatchString(uri))
}

// variablesIn returns a template's variables as arguments, read as mcp-go reads them for the handler.
func variablesIn(template *mcp.URITemplate, uri string) []byte {
	variables := map[string]any{}
	for name, value := range template.Match(uri) {
		variables[name] = value.V
	}
	return encodeVariables(variables)
}

// encodeVariables gives a rule a single value as a string, where the handler gets a list of one.
func encodeVariables(variables map[string]any) []byte {
	plain := make(map[string]any, len(variables))
	for name, value := range variables {
		texts, isList := value.([]string)
		if text, isText := value.(string); isText {
			texts = []string{text}
		}
		switch {
		case slices.ContainsFunc(texts, func(text string) bool { return !utf8.ValidString(text) }):
			// JSON would replace the bad bytes, and the rule would see another value than the handler.
		case isList && len(texts) == 1:
			plain[name] = texts[0]
		default:
			plain[name] = value
		}
	}
	return encodeArguments(plain)
}
