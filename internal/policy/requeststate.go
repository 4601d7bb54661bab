package policy

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// A handler that needs more input gives the client a requestState to send
// back. It travels encrypted, and opens only for the same caller and call.
const (
	requestStateLifetime = 15 * time.Minute
	expiryBytes          = 8
)

// SealState encrypts the requestState that a handler has returned for message.
func (p *Policy) SealState(ctx context.Context, message *rpc.Message, state string) string {
	expires := clock.Now(ctx).Add(requestStateLifetime).Unix()
	plain := binary.BigEndian.AppendUint64(nil, uint64(expires)) //nolint:gosec // The time is after 1970.
	return p.keys.Seal(append(plain, state...), stateBinding(ctx, message))
}

// OpenState decrypts the requestState that a client has sent with message. An empty one stays empty.
func (p *Policy) OpenState(ctx context.Context, message *rpc.Message, sealed string) (string, *auth.Error) {
	if sealed == "" {
		return "", nil
	}
	plain, err := p.keys.Open(sealed, stateBinding(ctx, message))
	if err != nil || clock.Now(ctx).Unix() >= int64(binary.BigEndian.Uint64(plain)) { //nolint:gosec // SealState wrote it.
		return "", rpc.Refusef(auth.ReasonInvalidArguments, "requestState has expired, or is not from this call by this caller; start the call again")
	}
	return string(plain[expiryBytes:]), nil
}

// stateBinding normalizes the arguments, since a client may send them again in another order or spacing.
func stateBinding(ctx context.Context, message *rpc.Message) string {
	arguments := rpc.EncodeArguments(rpc.DecodeArguments(message.Arguments))
	return identity.Tag("requestState", identity.Owner(identity.Caller(ctx)), message.Method, message.Name, string(arguments))
}
