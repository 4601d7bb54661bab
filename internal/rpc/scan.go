package rpc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"
)

// MaxDepth is how deeply one value may nest.
const MaxDepth = 128

// The errors of Members.
var (
	ErrSyntax  = errors.New("not a JSON object")
	ErrTooDeep = fmt.Errorf("JSON nested more than %d levels deep", MaxDepth)
)

// Members calls visit with each member of object, in order and with repeats,
// and stops at its first error. The name is unquoted; the value is raw JSON.
//
// It scans where encoding/json would decode, which would cost a sixth of a
// request. The two agree on valid JSON. Members does not reject all invalid
// JSON; the SDK does so when it decodes the message.
func Members(object []byte, visit func(name, value []byte) error) error {
	i := skipSpace(object, 0)
	if !at(object, i, '{') {
		return ErrSyntax
	}
	i = skipSpace(object, i+1)
	if at(object, i, '}') {
		return nil
	}
	for at(object, i, '"') {
		nameEnd := skipString(object, i)
		if nameEnd < 0 {
			return ErrSyntax
		}
		name, ok := Unquote(object[i:nameEnd])
		i = skipSpace(object, nameEnd)
		if !ok || !at(object, i, ':') {
			return ErrSyntax
		}
		start := skipSpace(object, i+1)
		end, err := skipValue(object, start)
		if err != nil {
			return err
		}
		if err := visit(name, object[start:end]); err != nil {
			return err
		}
		i = skipSpace(object, end)
		if at(object, i, '}') {
			return nil
		}
		if !at(object, i, ',') {
			break
		}
		i = skipSpace(object, i+1)
	}
	return ErrSyntax
}

// Unquote returns the text of a raw JSON string, and false for any other value.
func Unquote(value []byte) ([]byte, bool) {
	if len(value) < 2 || value[0] != '"' {
		return nil, false
	}
	if inner := value[1 : len(value)-1]; bytes.IndexByte(inner, '\\') < 0 && utf8.Valid(inner) {
		return inner, true
	}
	var text string
	err := json.Unmarshal(value, &text)
	return []byte(text), err == nil
}

// IsNull reports whether a raw value is absent or null.
func IsNull(value []byte) bool { return len(value) == 0 || string(value) == "null" }

func at(data []byte, i int, c byte) bool { return i < len(data) && data[i] == c }

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }

func skipSpace(data []byte, i int) int {
	for i < len(data) && isSpace(data[i]) {
		i++
	}
	return i
}

// skipString returns the index after the string that opens at i, or -1.
func skipString(data []byte, i int) int {
	for {
		next := bytes.IndexByte(data[i+1:], '"')
		if next < 0 {
			return -1
		}
		i += 1 + next
		backslashes := 0
		for data[i-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return i + 1
		}
	}
}

func skipValue(data []byte, i int) (int, error) {
	if i < len(data) && data[i] != '"' && data[i] != '{' && data[i] != '[' {
		return skipLiteral(data, i)
	}
	for depth := 0; i < len(data); {
		switch data[i] {
		case '"':
			i = skipString(data, i)
			if i < 0 {
				return 0, ErrSyntax
			}
		case '{', '[':
			depth++
			if depth > MaxDepth {
				return 0, ErrTooDeep
			}
			i++
		case '}', ']':
			depth--
			i++
		default:
			i++
		}
		if depth == 0 {
			return i, nil
		}
	}
	return 0, ErrSyntax
}

func skipLiteral(data []byte, start int) (int, error) {
	i := start
	for i < len(data) && data[i] != ',' && data[i] != '}' && !isSpace(data[i]) {
		i++
	}
	if i == start {
		return 0, ErrSyntax
	}
	return i, nil
}
