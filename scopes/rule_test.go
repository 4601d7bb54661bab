package scopes_test

import (
	"context"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestMalformedRules(t *testing.T) {
	for i, malformed := range []scopes.Rule{
		scopes.All(), scopes.Any(), scopes.All(""), scopes.All("a b"), scopes.Any("a", `"`), scopes.All("é"), scopes.All(strings.Repeat("a", 257)),
		scopes.All("{any}"), scopes.All("{team}:write"), scopes.All("team:{a}{b}"), scopes.All("ad{rest}"), scopes.All("team:{a}x"), scopes.All("team:{a"),
		scopes.Func(nil), scopes.ByArgument("action", nil),
		scopes.ByArgument("action", map[string]scopes.Rule{"a": scopes.Public()}),
		scopes.ByArgument("action", map[string]scopes.Rule{"a": scopes.All()}),
	} {
		if new(rule.Rule(malformed)).Err() == nil {
			t.Errorf("rule %d, %s, is accepted", i, malformed)
		}
	}
}

func TestRuleCopiesItsScopes(t *testing.T) {
	list := []string{"a", "b"}
	r := scopes.All(list...)
	list[0] = "changed"
	mcptest.Equal(t, r.String(), "a and b")
}

func TestTemplateValuesCannotForgeAScope(t *testing.T) {
	for _, test := range []struct{ template, value, want string }{
		{"team:{v}:write", `"a-b_c.D9"`, "team:a-b_c.D9:write"},
		{"team:{v}", `"a:admin"`, ""},
		{"team.{v}.read", `"a.write"`, ""},
		{"team:{v}-ro", `"a-b"`, ""},
		{"team:{v}", `"a admin"`, ""},
		{"team:{v}", `"*"`, ""},
		{"team:{v}", `""`, ""},
		{"team:{v}", `"{v}"`, ""},
		{"team:{v}", `7`, ""},
		{"team:{v}", `"` + strings.Repeat("a", 129) + `"`, ""},
	} {
		need, err := new(rule.Rule(scopes.All(test.template))).Resolve(t.Context(), []byte(`{"v":`+test.value+`}`))
		if got := strings.Join(need.Scopes, " "); got != test.want || (err == nil) != (test.want != "") {
			t.Errorf("%s with %s gives %q, %v", test.template, test.value, got, err)
		}
	}
}

func TestFuncRecursionIsLimited(t *testing.T) {
	var endless scopes.Rule
	endless = scopes.Func(func(context.Context, scopes.Arguments) (scopes.Rule, error) { return endless, nil })
	_, err := new(rule.Rule(endless)).Resolve(t.Context(), nil)
	mcptest.Contains(t, err.Error(), "levels deep")
}

func TestArgumentsRejectAmbiguousJSON(t *testing.T) {
	arguments := scopes.Arguments(`{"a":{"b":"x","C":"y","d":"1","d":"2"},"n":[1,2],"o":[{"k":1}]}`)
	mcptest.Equal(t, mcptest.Must(arguments.String("a", "b")), "x")
	for _, path := range [][]string{{"a", "c"}, {"a", "d"}, {"A", "b"}, {"a"}, {"absent"}, {"n", "b"}} {
		if value, err := arguments.String(path...); err == nil {
			t.Errorf("%v gives %q", path, value)
		}
	}
	var numbers []int
	mcptest.Equal(t, arguments.Decode(&numbers, "n"), nil)
	mcptest.Equal(t, len(numbers), 2)
	var objects []struct{ K int }
	mcptest.Contains(t, arguments.Decode(&objects, "o").Error(), "wrong type")
}
