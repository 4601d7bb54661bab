package rpc

import (
	"bytes"
	"encoding/json"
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
		value = member[0]
		if IsNull(value) {
			return nil, badArgument(path, "is required")
		}
	}
	return value, nil
}

// StringAt is ValueAt for a string.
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

// NotAnObject stands for arguments that cannot be encoded. CheckArguments refuses it.
var NotAnObject = []byte("false")

// EncodeArguments returns decoded arguments as JSON, or NotAnObject.
func EncodeArguments(arguments any) []byte {
	encoded, err := json.Marshal(arguments)
	if err != nil {
		return NotAnObject
	}
	return encoded
}

// DecodeArguments keeps numbers exact. It returns an empty map for anything but an object.
func DecodeArguments(encoded []byte) map[string]any {
	var arguments map[string]any
	decoder := json.NewDecoder(bytes.NewReader(encoded))
	decoder.UseNumber()
	if decoder.Decode(&arguments) != nil || arguments == nil {
		return map[string]any{}
	}
	return arguments
}
