package auth

import "encoding/json"

// Claims is a token's claims as the text of a JSON object. It is a string so that
// concurrent requests can share it without being able to modify it.
type Claims string

// Decode unmarshals the claims into v, as json.Unmarshal does.
// Empty Claims are an empty object.
func (c Claims) Decode(v any) error { return json.Unmarshal(c.object(), v) }

// MarshalJSON returns the claims as an object, not as a string.
func (c Claims) MarshalJSON() ([]byte, error) { return c.object(), nil }

func (c Claims) object() []byte {
	if c == "" {
		return []byte("{}")
	}
	return []byte(c)
}
