package scopes

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// Resolver finds the target of a call, such as an app or a project, and the
// caller's rights on it. It runs once a call, after the token has passed the
// rule, and may use state.For(ctx). An error denies the call; unless it is an
// *auth.Error, its text goes to the log only.
type Resolver func(ctx context.Context, caller auth.Context, arguments Arguments) (Rights, error)

// Rights is what one caller may do on one target. The zero value is nothing.
type Rights struct {
	// Target names the target. A credential that is bound to another is refused.
	Target string
	// CanManage is needed for every tool call whose rule is not ReadOnly.
	CanManage bool
	// Scopes must meet the call's rule, as the token's must.
	Scopes []string
}

// Arguments is the JSON object of a call's arguments, or of a URI's variables.
// Read it through its methods: they refuse what a handler could read as
// something else, such as "team" beside "TEAM". Return their errors unchanged.
type Arguments json.RawMessage

// String returns the string at path, which is a name or a way into nested objects.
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

// holdsObject finds what has names, which structs and maps would match differently.
func holdsObject(value any) bool {
	items, _ := value.([]any)
	_, isObject := value.(map[string]any)
	return isObject || slices.ContainsFunc(items, holdsObject)
}
