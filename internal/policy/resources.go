package policy

import (
	"context"
	"slices"
	"unicode/utf8"

	"github.com/yosida95/uritemplate/v3"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// templateArguments returns the arguments for one template's rule.
type templateArguments func(*uritemplate.Template) []byte

// addURI adds the rules for one resource. serving is the item whose handler is about to run, or nil if that is not known yet.
func (p *Policy) addURI(ctx context.Context, rules *plan, method, uri string, serving *Item) {
	variables := func(template *uritemplate.Template) []byte { return variablesIn(template, uri) }
	plain := serving
	if serving == nil {
		if found, ok := p.find(ctx, rpc.Resource, uri); ok {
			plain = &found
		}
	}
	// The SDKs prefer a plain resource to any template, so the templates' rules apply only if it has none.
	if plain != nil && plain.Template == nil {
		if !p.addItem(rules, plain, nil) {
			p.addOtherTemplates(rules, nil, uri, variables, true)
		}
		return
	}
	templates := p.server.Templates(ctx, uri)
	isServing := func(it Item) bool { return it.Handler == serving.Handler || it.Binding == serving.Binding }
	if serving != nil && !slices.ContainsFunc(templates, isServing) {
		templates = append(templates, *serving)
	}
	if !containsName(templates, uri) {
		rules.addRestrictions(p.registry.slot(rpc.Resource, uri).entries(), nil)
	}
	p.addTemplates(rules, templates, uri, variables)
	if method == rpc.MethodReadResource {
		rules.oauthOnly = p.readNeedsToken(templates, serving)
	}
	// A subscription needs no handler, so no last check would apply the default.
	if len(templates) == 0 && (method != rpc.MethodReadResource || p.server.AnswersUnknownNames()) {
		p.addDefault(rules, &Item{Kind: rpc.Resource, Definition: Definition{Name: uri}}, nil)
	}
}

func (p *Policy) addCompletion(ctx context.Context, rules *plan, message *rpc.Message) {
	p.addTemplates(rules, p.server.Templates(ctx, message.Name), message.Name, func(template *uritemplate.Template) []byte {
		if template.Raw() != message.Name {
			return nil // The URI could name another target than the arguments do.
		}
		return message.Arguments
	})
}

// addTemplates adds the rules of every template that covers uri, so that the order of registration decides nothing.
func (p *Policy) addTemplates(rules *plan, templates []Item, uri string, arguments templateArguments) {
	rules.oauthOnly = rules.oauthOnly || len(templates) == 0
	someUnruled := false
	for i := range templates {
		declared := p.addItem(rules, &templates[i], arguments(templates[i].Template))
		someUnruled = someUnruled || !declared || p.hasOnlyEmptyRules(&templates[i])
	}
	p.addOtherTemplates(rules, templates, uri, arguments, someUnruled)
}

// readNeedsToken reports whether an app key may not read a resource. Each template that the guard
// added must admit app keys, and so must the one that serves the read. Other methods have no
// serving template, so they need all templates to admit them.
func (p *Policy) readNeedsToken(templates []Item, serving *Item) bool {
	refuses := func(it Item) bool {
		added := p.registry.slot(it.Kind, it.Name).added
		return added != nil && !added.appKeys
	}
	if slices.ContainsFunc(templates, refuses) || !slices.ContainsFunc(templates, Item.admitsAppKeys) {
		return true
	}
	return serving != nil && !serving.admitsAppKeys()
}

// addOtherTemplates adds the rules that were declared for templates which cover uri
// and are not among added. With retired, it adds those of removed templates too.
func (p *Policy) addOtherTemplates(rules *plan, added []Item, uri string, arguments templateArguments, retired bool) {
	declared, _ := p.registry.indexes()
	for _, template := range declared {
		if !Covers(template, uri) {
			continue
		}
		named := p.registry.slot(rpc.Resource, template.Raw())
		if !containsName(added, template.Raw()) {
			rules.addRestrictions(named.entries(), arguments(template))
		}
		if retired {
			rules.addRestrictions(named.retired, arguments(template))
		}
	}
}

// hasOnlyEmptyRules reports whether it is a bound template whose rules, if it has any, restrict nothing.
func (p *Policy) hasOnlyEmptyRules(it *Item) bool {
	if it.Template == nil || it.Binding == nil || it.declared().isExplicit() {
		return false
	}
	return !slices.ContainsFunc(p.registry.slot(it.Kind, it.Name).required, (*entry).isExplicit)
}

func containsName(items []Item, name string) bool {
	return slices.ContainsFunc(items, func(it Item) bool { return it.Name == name })
}

// variablesIn returns a template's variables as arguments, as the SDKs read them.
func variablesIn(template *uritemplate.Template, uri string) []byte {
	variables := map[string]any{}
	for name, value := range template.Match(uri) {
		variables[name] = value.V
	}
	return encodeVariables(variables)
}

// encodeVariables returns variables as arguments. A list of one value becomes that value.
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
	return rpc.EncodeArguments(plain)
}
