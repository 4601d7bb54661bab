package state

import (
	"bytes"
	"encoding/json"

	"github.com/mcpguard-go/mcpguard/auth"
)

// valueFormatJSON is the first byte of a stored value, and means that JSON follows.
const valueFormatJSON = 1

// Item is a key and its value.
type Item struct {
	Key   string          `json:"key"`
	Value json.RawMessage `json:"value"`
}

// Decode stores the item's value in into, as json.Unmarshal does.
func (i Item) Decode(into any) error {
	if err := json.Unmarshal(i.Value, into); err != nil {
		return refusalFor(err, auth.ReasonInvalidArguments, "the value of %q cannot be decoded into %T", i.Key, into)
	}
	return nil
}

func (i Item) size() int { return len(i.Key) + len(i.Value) }

func itemFrom(key string, stored []byte) (Item, error) {
	if len(stored) == 0 || stored[0] != valueFormatJSON {
		return Item{}, refusal(auth.ReasonUnavailable,
			"the value of %q has an unknown format version; if a newer mcpguard wrote it, upgrade this server", key)
	}
	return Item{Key: key, Value: stored[1:]}, nil
}

func encodeValue(key string, value any) ([]byte, error) {
	var buffer bytes.Buffer
	buffer.WriteByte(valueFormatJSON)
	encoder := json.NewEncoder(&buffer)
	encoder.SetEscapeHTML(false) // or each '<' would count six times against the limits
	if err := encoder.Encode(value); err != nil {
		return nil, refusalFor(err, auth.ReasonInvalidArguments, "the value of %q, a %T, cannot be encoded as JSON", key, value)
	}
	stored := bytes.TrimSuffix(buffer.Bytes(), []byte("\n"))
	if size := len(stored) - 1; size > maxValueBytes {
		return nil, refusal(auth.ReasonTooLarge, "a value has at most %d bytes of JSON, and that of %q has %d", maxValueBytes, key, size)
	}
	return stored, nil
}
