package rpc

import (
	"errors"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
)

// ValueAt returns the raw argument at path. It refuses one that is absent, or
// that a handler could read as something else.
func ValueAt(arguments []byte, path ...string) ([]byte, error) {
	value := arguments
	for _, name := range path {
		var member [1][]byte
		if _, ambiguous := errors.AsType[*auth.Error](pick(value, member[:], name)); ambiguous {
			return nil, badArgument(path, "is given twice or spelled in another case")
		}
		if value = member[0]; IsNull(value) {
			return nil, badArgument(path, "is required")
		}
	}
	return value, nil
}

// StringAt is Value for a string.
func StringAt(arguments []byte, path ...string) (string, error) {
	value, err := ValueAt(arguments, path...)
	if err != nil {
		return "", err
	}
	text, ok := Unquote(value)
	if !ok {
		return "", badArgument(path, "must be a string")
	}
	return string(text), nil
}

func badArgument(path []string, fault string) error {
	return Refusef(auth.ReasonInvalidArguments, "the argument %q %s", strings.Join(path, "."), fault)
}
