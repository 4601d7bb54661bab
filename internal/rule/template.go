package rule

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

const (
	maxValueBytes    = 128
	valuePunctuation = "-_."
)

var placeholder = regexp.MustCompile(`\{([^{}]+)\}`)

// template is a scope with placeholders, such as team:{teamId}:write.
type template struct {
	// literals has one item more than arguments: the text around them.
	literals, arguments []string
	// punctuation is what a value may hold beside letters and digits. It leaves out
	// the placeholders' delimiters, with which a value could forge another scope.
	punctuation string
}

func (t template) varies() bool { return len(t.arguments) > 0 }

func parseTemplate(scope string) (template, error) {
	t := template{literals: placeholder.Split(scope, -1), punctuation: valuePunctuation}
	for _, match := range placeholder.FindAllStringSubmatch(scope, -1) {
		t.arguments = append(t.arguments, match[1])
	}
	if strings.ContainsAny(strings.Join(t.literals, ""), "{}") {
		return t, fmt.Errorf("%q has a brace that is not part of a {placeholder}", scope)
	}
	for i := range t.arguments {
		before, after := t.literals[i], t.literals[i+1]
		delimiters := before[max(len(before)-1, 0):] + after[:min(len(after), 1)]
		if before == "" || strings.ContainsFunc(delimiters, alphanumeric) {
			return t, fmt.Errorf("in %q a value could forge another scope; put a prefix first, and punctuation around each placeholder, as in team:{id}:write", scope)
		}
		for _, delimiter := range delimiters {
			t.punctuation = strings.ReplaceAll(t.punctuation, string(delimiter), "")
		}
	}
	return t, nil
}

func alphanumeric(r rune) bool {
	return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
}

func (t template) expand(arguments []byte) (string, error) {
	scope := t.literals[0]
	for i, name := range t.arguments {
		value, err := rpc.StringAt(arguments, name)
		if err != nil {
			return "", err
		}
		if value == "" || len(value) > maxValueBytes || strings.ContainsFunc(value, t.endsValue) {
			return "", rpc.Refusef(auth.ReasonInvalidArguments,
				"the argument %q must be 1 to %d ASCII letters, digits or characters of %q", name, maxValueBytes, t.punctuation)
		}
		scope += value + t.literals[i+1]
	}
	return scope, nil
}

func (t template) endsValue(r rune) bool {
	return !alphanumeric(r) && !strings.ContainsRune(t.punctuation, r)
}

// matches reports whether some arguments give scope.
func (t template) matches(scope string) bool {
	for i, literal := range t.literals {
		if i > 0 {
			rest := strings.TrimLeftFunc(scope, func(r rune) bool { return !t.endsValue(r) })
			if rest == scope {
				return false
			}
			scope = rest
		}
		var ok bool
		scope, ok = strings.CutPrefix(scope, literal)
		if !ok {
			return false
		}
	}
	return scope == ""
}
