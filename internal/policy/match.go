package policy

import (
	"context"
	"fmt"
	"slices"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// planFor finds the rules of whatever would serve message now.
func (p *Policy) planFor(ctx context.Context, message *rpc.Message) (rules plan) {
	switch {
	case message.Kind == "":
	case message.Kind != rpc.Resource:
		p.addNamed(ctx, &rules, message)
	case message.Method == rpc.MethodComplete:
		p.addCompletion(ctx, &rules, message)
	case message.Method != rpc.MethodUnsubscribe:
		p.addURI(ctx, &rules, message.Method, message.Name, nil)
	}
	for _, uri := range message.Resources {
		p.addURI(ctx, &rules, message.Method, uri, nil)
	}
	return rules
}

func (p *Policy) addNamed(ctx context.Context, rules *plan, message *rpc.Message) {
	if found, ok := p.find(ctx, message.Kind, message.Name); ok {
		p.addItem(rules, &found, message.Arguments)
		rules.addDefaultArguments(found.Signature, message.Arguments)
		return
	}
	// If a handler is added before the SDK looks for one, the last check applies its own rules.
	named := p.registry.slot(message.Kind, message.Name)
	rules.addRestrictions(named.entries(), message.Arguments)
	// As in addItem, a rule from Require that was meant for a handler does not stand in for the default here.
	if p.server.AnswersUnknownNames() && (!named.requires(nil) || named.requiredFor != nil) {
		p.addDefault(rules, &Item{Kind: message.Kind, Definition: Definition{Name: message.Name}}, message.Arguments)
	}
	rules.oauthOnly = true
}

// addItem adds the rules of one item, and reports whether any was declared for it.
func (p *Policy) addItem(rules *plan, it *Item, arguments []byte) (declared bool) {
	rules.items++
	rules.oauthOnly = rules.oauthOnly || !it.admitsAppKeys()
	first := len(rules.requirements)
	named := p.registry.slot(it.Kind, it.Name)

	own := it.declared()
	if own != nil {
		rules.add(own, arguments)
	}
	p.addInherited(rules, it, &named, arguments)

	required := named.requires(it.Binding)
	if required {
		for _, declared := range named.required {
			rules.add(declared, arguments)
		}
	}

	// A rule from Require stands in for the default only for the handler that it was meant for.
	meantForAnother := named.requiredFor != nil && named.requiredFor != it.Binding
	if (own == nil || own.rule.IsZero()) && (!required || meantForAnother) {
		hasDefault := p.addDefault(rules, it, arguments)
		rules.unruled = rules.unruled || !hasDefault && !required
	}

	if it.Signature != nil {
		rules.schema = it.schema()
	}
	for _, added := range rules.requirements[first:] {
		if len(added.reads) > 0 && rules.fault == nil {
			rules.fault = checkSchema(added.entry, it)
		}
	}
	return required || own != nil
}

// checkSchema refuses a rule that reads an argument which the item lacks. A caller
// could send that argument to satisfy the rule, and another one for the handler.
func checkSchema(declared *entry, it *Item) error {
	schema := it.schema()
	if i := slices.IndexFunc(declared.reads, schema.Lacks); i >= 0 {
		return fmt.Errorf("the rule of %s %q reads the argument %q, but it has only %q", it.Kind, it.Name, declared.reads[i], schema.Names())
	}
	return nil
}
