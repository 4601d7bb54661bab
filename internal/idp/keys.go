package idp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/observe"
)

// Signer returns these errors for an invalid token. Any other error means that the keys
// could not be fetched.
var (
	ErrUnknownKey   = errors.New("the token's signing key is not in the issuer's key set")
	ErrBadSignature = errors.New("the token's signature is wrong")
)

// Keys is the cached key set of one issuer.
type Keys struct {
	cached cachedDocument[jose.KeySet]
}

// NewKeys returns a cache of the key set at uri, which is fetched on first use. If uri is
// empty, it uses the jwks_uri from discovery, or else {issuer}/.well-known/jwks.json.
func NewKeys(client *http.Client, uri string, discovery *Discovery) *Keys {
	k := &Keys{}
	k.cached.load = func(ctx context.Context) (_ jose.KeySet, err error) {
		ctx, done := observe.From(ctx).Start(ctx, observe.FetchKeys)
		defer func() {
			if err != nil {
				done(observe.Failed)
			} else {
				done(observe.OK)
			}
		}()
		location := uri
		var discoveryErr error
		if location == "" {
			location, discoveryErr = discovery.keysLocation(ctx)
			if location == "" {
				return nil, discoveryErr
			}
		}
		body, err := httpclient.Get(ctx, client, location)
		if err != nil {
			return nil, errors.Join(err, discoveryErr)
		}
		set, err := jose.ParseKeySet(body)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("%s: %w", location, err), discoveryErr)
		}
		return set, nil
	}
	return k
}

// keysLocation returns the URL of the key set. If the issuer has no discovery document, it
// returns the fallback URL together with the discovery error.
func (d *Discovery) keysLocation(ctx context.Context) (string, error) {
	metadata, err := d.Get(ctx)
	switch {
	case err == nil && metadata.Text("jwks_uri") != "":
		return metadata.Text("jwks_uri"), nil
	case err == nil || errors.Is(err, ErrNoMetadata):
		return strings.TrimSuffix(d.issuer, "/") + "/.well-known/jwks.json", err
	}
	return "", err
}

// Current returns the key set.
func (k *Keys) Current(ctx context.Context) (jose.KeySet, error) { return k.cached.get(ctx) }

// Signer returns the key that signed token. A key that is not known causes one
// shared, rate-limited fetch.
func (k *Keys) Signer(ctx context.Context, token *jose.Token) (*jose.Key, error) {
	before := k.cached.current.Load()
	set, err := k.cached.get(ctx)
	if err != nil {
		return nil, err
	}
	key, named := set.Signer(token)
	if key == nil && !named {
		set, err = k.cached.reload(ctx, before)
		if err != nil {
			return nil, err
		}
		key, named = set.Signer(token)
	}
	switch {
	case key != nil:
		return key, nil
	case named || token.KeyID == "":
		return nil, ErrBadSignature
	}
	return nil, ErrUnknownKey
}
