package state

import (
	"encoding/base64"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
)

// A cursor is the base64url encoding of a version byte, a tag and the last key returned.
//
// The tag detects a cursor that is used with the wrong view or prefix. It needs no secret:
// the space comes from the caller and never from the cursor, so a forged cursor only
// selects a position in the forger's own view.
const (
	cursorVersion     = "\x01"
	cursorHeaderBytes = len(cursorVersion) + identity.TagLength
)

func (v View) encodeCursor(prefix, lastKey string) string {
	tag := identity.Tag(v.space, v.keyPrefix, prefix, lastKey)
	return base64.RawURLEncoding.EncodeToString([]byte(cursorVersion + tag + lastKey))
}

func (v View) decodeCursor(prefix, cursor string) (lastKey string, err error) {
	if cursor == "" {
		return "", nil
	}
	if len(cursor) <= base64.RawURLEncoding.EncodedLen(cursorHeaderBytes+maxKeyBytes) {
		raw, err := base64.RawURLEncoding.DecodeString(cursor)
		if err == nil && len(raw) > cursorHeaderBytes {
			lastKey = string(raw[cursorHeaderBytes:])
		}
	}
	if checkKey(lastKey) != nil || cursor != v.encodeCursor(prefix, lastKey) {
		return "", refusal(auth.ReasonInvalidArguments,
			"the cursor does not belong to this list; pass the last page's cursor with the same prefix, or none to start over")
	}
	return lastKey, nil
}
