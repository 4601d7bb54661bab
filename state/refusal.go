package state

import (
	"errors"
	"fmt"

	"github.com/mcpguard-go/mcpguard/auth"
)

func refusal(reason auth.Reason, format string, args ...any) *auth.Error {
	return refusalFor(nil, reason, format, args...)
}

func refusalFor(cause error, reason auth.Reason, format string, args ...any) *auth.Error {
	return &auth.Error{Reason: reason, Message: "state: " + fmt.Sprintf(format, args...), Cause: cause}
}

// storeFailure wraps a driver's error so that the client does not see its text, which may
// name hosts and files.
func storeFailure(err error) error {
	if full, ok := errors.AsType[*fullError](err); ok {
		return &auth.Error{Reason: auth.ReasonTooLarge, Message: full.Error(), Cause: err}
	}
	if errors.Is(err, ErrFull) {
		return &auth.Error{Reason: auth.ReasonTooLarge, Message: ErrFull.Error(), Cause: err}
	}
	return refusalFor(err, auth.ReasonUnavailable, "the store is unavailable")
}
