// Package rule evaluates the rules that package scopes builds. It is separate so
// that the evaluation stays out of the public API.
package rule

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

const (
	maxScopeBytes = 256
	// maxDepth bounds a chain of functions that return functions.
	maxDepth = 8
)

// Rule says which scopes a call needs. The zero Rule needs a caller and no scope.
type Rule struct {
	// need holds the scopes as they were declared.
	need Need
	// templates parallels need.Scopes if any of them has a placeholder.
	templates []template
	public    bool

	argument string
	cases    map[string]Rule

	choose func(ctx context.Context, arguments []byte) (Rule, error)
	// chooser identifies the user's function behind choose.
	chooser reflectx.FuncID

	err error
}

// Of returns the rule that needs all of scopes, or with anyOf one of them.
func Of(anyOf bool, scopes []string) Rule {
	r := Rule{need: Need{Scopes: slices.Clone(scopes), AnyOf: anyOf}}
	if len(scopes) == 0 {
		r.err = errors.New("the rule names no scope; leave it out to admit any authenticated caller")
	}
	for _, scope := range scopes {
		parsed, err := parseTemplate(scope)
		r.templates = append(r.templates, parsed)
		r.err = errors.Join(r.err, CheckScope(scope), err)
	}
	if !slices.ContainsFunc(r.templates, template.varies) {
		r.templates = nil
	}
	return r
}

// Public returns the rule that needs no caller.
func Public() Rule { return Rule{public: true} }

// ByArgument returns the rule that the value of argument picks from cases.
func ByArgument(argument string, cases map[string]Rule) Rule {
	r := Rule{argument: argument, cases: maps.Clone(cases)}
	if argument == "" || len(cases) == 0 {
		r.err = errors.New("a rule by argument needs the argument's name and at least one value")
	}
	for value, chosen := range cases {
		if chosen.public {
			chosen.err = fmt.Errorf("the rule for %q is public; only a whole tool can be", value)
		}
		r.err = errors.Join(r.err, chosen.err)
	}
	return r
}

// Func returns the rule that choose works out for each call.
func Func(choose func(ctx context.Context, arguments []byte) (Rule, error), chooser reflectx.FuncID) Rule {
	if choose == nil {
		return Rule{err: errors.New("the rule's function is nil")}
	}
	return Rule{choose: choose, chooser: chooser}
}

// ReadOnly returns r, marked as covering calls that change nothing.
func (r Rule) ReadOnly() Rule {
	r.need.ReadOnly = true
	return r
}

// ValidScope reports whether scope is a scope token (RFC 6749 section 3.3) of a sane length.
func ValidScope(scope string) bool {
	return scope != "" && len(scope) <= maxScopeBytes &&
		!strings.ContainsFunc(scope, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' })
}

// CheckScope is ValidScope with an explanation.
func CheckScope(scope string) error {
	if ValidScope(scope) {
		return nil
	}
	return fmt.Errorf("%q is not a scope: use 1 to %d printable ASCII characters without space, quote or backslash", scope, maxScopeBytes)
}

// Err returns what is wrong with the rule, or nil.
func (r *Rule) Err() error { return r.err }

// IsPublic reports whether the rule needs no caller.
func (r *Rule) IsPublic() bool { return r.public }

// Fixed reports whether the rule asks the same of every call.
func (r *Rule) Fixed() bool { return r.templates == nil && r.cases == nil && r.choose == nil }

// IsZero reports whether the rule says nothing about who may call.
func (r *Rule) IsZero() bool { return r.Fixed() && r.need.Scopes == nil && !r.public && r.err == nil }

// SameFunctions reports whether two rules with equal descriptions also have the same functions.
func (r *Rule) SameFunctions(other *Rule) bool {
	return r.chooser == other.chooser && maps.EqualFunc(r.cases, other.cases, func(a, b Rule) bool { return a.SameFunctions(&b) })
}

// Arguments returns the names of the arguments that the rule is known to read. A function's are not known.
func (r *Rule) Arguments() (names []string) {
	if r.cases != nil {
		names = append(names, r.argument)
	}
	for _, chosen := range r.cases {
		names = append(names, chosen.Arguments()...)
	}
	for _, t := range r.templates {
		names = append(names, t.arguments...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Resolve returns what the rule asks of a call with these raw arguments.
func (r *Rule) Resolve(ctx context.Context, arguments []byte) (Need, error) {
	if r.Fixed() {
		return r.need, nil
	}
	current := *r
	readOnly := r.need.ReadOnly
	computed := false
	for depth := 0; current.cases != nil || current.choose != nil; depth++ {
		var err error
		computed = computed || current.choose != nil
		current, err = current.step(ctx, arguments)
		if err != nil {
			return Need{}, err
		}
		if depth == maxDepth {
			return Need{}, fmt.Errorf("the rule is nested more than %d levels deep", maxDepth)
		}
		readOnly = readOnly || current.need.ReadOnly
	}
	if computed && current.templates != nil {
		// The braces could come from the caller's input, which would let the caller choose the argument that is checked.
		return Need{}, errors.New("the rule's function returned a scope with a placeholder")
	}
	need := current.need
	need.ReadOnly = readOnly
	if current.templates != nil {
		need.Scopes = make([]string, len(current.templates))
	}
	for i, t := range current.templates {
		var err error
		need.Scopes[i], err = t.expand(arguments)
		if err != nil {
			return Need{}, err
		}
	}
	return need, nil
}

func (r *Rule) step(ctx context.Context, arguments []byte) (Rule, error) {
	if r.choose != nil {
		chosen, err := r.choose(ctx, arguments)
		if err == nil && chosen.IsZero() {
			// Most likely a missing map entry, which must not admit everyone.
			err = errors.New("the rule's function returned the zero Rule; return scopes.Public() to need no scope")
		}
		return chosen, errors.Join(err, chosen.err)
	}
	value, err := rpc.StringAt(arguments, r.argument)
	if err != nil {
		return Rule{}, err
	}
	chosen, ok := r.cases[value]
	if !ok {
		return Rule{}, rpc.Refusef(auth.ReasonInvalidArguments, "the argument %q must be one of %q", r.argument, slices.Sorted(maps.Keys(r.cases)))
	}
	return chosen, nil
}

// Scopes returns the fixed scopes that the rule names.
func (r *Rule) Scopes() []string {
	var scopes []string
	for i, scope := range r.need.Scopes {
		if r.templates == nil || !r.templates[i].varies() {
			scopes = append(scopes, scope)
		}
	}
	for _, chosen := range r.cases {
		scopes = append(scopes, chosen.Scopes()...)
	}
	return scopes
}

// Reachable reports whether the held scopes could meet the rule with some
// arguments. A function's rule is unknown, so it counts as reachable.
func (r *Rule) Reachable(settings *Settings, held []string) bool {
	for _, chosen := range r.cases {
		if chosen.Reachable(settings, held) {
			return true
		}
	}
	if r.templates == nil {
		return r.cases == nil && settings.Meets(held, r.need)
	}
	effective := settings.Hierarchy.Expand(held)
	for _, t := range r.templates {
		if slices.ContainsFunc(effective, t.matches) == r.need.AnyOf {
			return r.need.AnyOf
		}
	}
	return !r.need.AnyOf
}

func (r *Rule) String() string {
	var text string
	switch {
	case r.public:
		text = "public"
	case r.choose != nil:
		text = "a function"
	case r.cases != nil:
		var parts []string
		for _, value := range slices.Sorted(maps.Keys(r.cases)) {
			parts = append(parts, value+": "+new(r.cases[value]).String())
		}
		text = "by " + r.argument + " {" + strings.Join(parts, "; ") + "}"
	case len(r.need.Scopes) == 0:
		text = "any caller"
	default:
		text = r.need.String()
	}
	if r.need.ReadOnly {
		text += " (read-only)"
	}
	return text
}
