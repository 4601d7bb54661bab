package auth

import (
	"context"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/cache"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

const verifiedCacheBytes = 16 << 20

// verified is the cached result of verifying a token. It does not hold the token.
type verified struct {
	caller Context
	// If signer is set, the result is valid only while signer is still in keys.
	signer *jose.Key
	keys   *idp.Keys
}

func (v *verified) stillSigned(ctx context.Context) bool {
	if v.signer == nil {
		return true
	}
	keys, err := v.keys.Current(ctx)
	return err == nil && keys.Holds(v.signer)
}

// verifiedTokens caches results so that a repeated token is not parsed and verified again.
// It holds only accepted tokens, so invalid ones cannot evict entries.
type verifiedTokens struct {
	*cache.Cache[*verified]
}

func newVerifiedTokens() verifiedTokens {
	return verifiedTokens{cache.New[*verified](verifiedCacheBytes)}
}

func (t verifiedTokens) keep(key cache.Key, outcome *verified, until time.Time) {
	const stringHeader = 16
	// The fields repeat parts of the claims, so at worst the text is held twice.
	t.Set(key, outcome, 2*len(outcome.caller.Claims)+stringHeader*cap(outcome.caller.Scopes), until)
}

// callerWith returns a copy of the cached caller, with Token set, that is safe to modify.
func (v *verified) callerWith(token string) Context {
	caller := v.caller.clone()
	caller.Token = NewSecret(token)
	return caller
}

func parseToken(token string) (*jose.Token, claimSet, error) {
	parsed, err := jose.Parse(token)
	if err != nil {
		return nil, nil, unrecognizedToken("the token is malformed: "+err.Error(), nil)
	}
	claims, err := parseClaims(parsed.Payload)
	return parsed, claims, err
}
