package scopes

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// Resolver finds the target of a call, such as an app or a project, and the caller's
// rights on it. It runs once per call, after the token has satisfied the rule, and may use
// state.For(ctx). An error denies the call. Unless it is an *auth.Error, its text is
// logged and not sent to the client.
type Resolver func(ctx context.Context, caller auth.Context, arguments Arguments) (Rights, error)

// Rights is what one caller may do on one target. The zero value grants nothing.
type Rights struct {
	// Target identifies the target. A credential bound to a different target is refused.
	Target string
	// CanManage is needed for every tool call whose rule is not ReadOnly.
	CanManage bool
	// Scopes are the caller's scopes on the target. Both they and the token's scopes must
	// satisfy the call's rule.
	Scopes []string
}

// Arguments is the JSON object of a call's arguments, or of a URI's variables.
// Read it through its methods, which reject ambiguous input that the handler could decode
// differently, such as both "team" and "TEAM". Return their errors unchanged.
type Arguments json.RawMessage

// String returns the string at path, which is one key or a sequence of keys into nested objects.
func (a Arguments) String(path ...string) (string, error) { return rpc.StringAt(a, path...) }

// Decode unmarshals the number, boolean, string or array of those at path into v.
func (a Arguments) Decode(v any, path ...string) error {
	value, err := rpc.ValueAt(a, path...)
	if err != nil {
		return err
	}
	var plain any
	if json.Unmarshal(value, &plain) != nil || holdsObject(plain) || json.Unmarshal(value, v) != nil {
		return rpc.Refusef(auth.ReasonInvalidArguments, "the argument %q has the wrong type", strings.Join(path, "."))
	}
	return nil
}

// holdsObject reports whether value is or contains a JSON object. Objects are ambiguous,
// because structs match keys without regard to case and maps do not.
func holdsObject(value any) bool {
	items, _ := value.([]any)
	_, isObject := value.(map[string]any)
	return isObject || slices.ContainsFunc(items, holdsObject)
}
