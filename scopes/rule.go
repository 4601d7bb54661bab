// Package scopes declares and checks what a call needs.
//
// A [Rule] is declared beside a tool, resource or prompt, and the guard enforces
// it before the handler runs. [Check] is for a scope that only the handler can determine.
// A [Resolver] adds the caller's rights on the target of a call.
//
// Scopes are compared exactly. One implies another only through a [Hierarchy].
package scopes

import (
	"context"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// Rule says which scopes a call needs. The zero Rule admits any authenticated
// caller, unless the guard has a default rule. A malformed Rule is reported when it is given to the guard.
type Rule rule.Rule

// Hierarchy maps a scope to those that it implies, such as "admin" to "write"
// and "write" to "read". It is transitive and may have no cycle.
type Hierarchy map[string][]string

// All returns a Rule that requires every one of scopes.
//
// A scope may be a template, such as "team:{teamId}:write", whose placeholder is replaced
// by the string argument or URI variable of that name. So that the value cannot forge
// another scope, it may contain only ASCII letters, digits, '-', '_' and '.', and no
// punctuation that the template has next to a placeholder.
func All(scopes ...string) Rule { return Rule(rule.Of(false, scopes)) }

// Any returns a Rule that requires at least one of scopes, which may be templates as in
// All. A client that has none is challenged for the first, so list the least powerful
// scope first.
func Any(scopes ...string) Rule { return Rule(rule.Of(true, scopes)) }

// Public lets anyone list and call a tool, even with no credential. An anonymous
// caller has no auth.Context and no tenant. A bad credential is still refused.
func Public() Rule { return Rule(rule.Public()) }

// ByArgument returns a Rule that selects one of rules by the value of a string argument. A
// missing or unlisted value is refused as invalid.
func ByArgument(argument string, rules map[string]Rule) Rule {
	cases := make(map[string]rule.Rule, len(rules))
	for value, chosen := range rules {
		cases[value] = rule.Rule(chosen)
	}
	return Rule(rule.ByArgument(argument, cases))
}

// Func returns a Rule that calls choose to select the rule for each call. choose runs once
// per call, for authenticated callers only. An error or the zero Rule denies the call;
// return Public() to require no scope. The returned rule cannot use templates, so choose
// must validate any argument that it puts into a scope.
func Func(choose func(ctx context.Context, arguments Arguments) (Rule, error)) Rule {
	if choose == nil {
		return Rule(rule.Func(nil, reflectx.FuncID{}))
	}
	return Rule(rule.Func(func(ctx context.Context, arguments []byte) (rule.Rule, error) {
		chosen, err := choose(ctx, arguments)
		return rule.Rule(chosen), err
	}, reflectx.FuncIDOf(choose)))
}

// ReadOnly marks the rule's calls as changing nothing, so that they do not need
// Rights.CanManage on their target.
func (r Rule) ReadOnly() Rule { return Rule(rule.Rule(r).ReadOnly()) }

// String returns a human-readable description of the rule.
func (r Rule) String() string { return (*rule.Rule)(&r).String() }
