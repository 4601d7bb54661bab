package state

import (
	"encoding/base64"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
)

// A cursor is base64url of a version byte, a tag and the last key given.
//
// The tag needs no secret. It catches a cursor that is used in the wrong place;
// a forged one only moves its maker about in their own view, since the space
// comes from the caller and never from the cursor.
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
