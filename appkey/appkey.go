// Package appkey issues API keys for programs that act for a tenant with no user present.
//
// A key is random, begins with "mgk_", and is stored as a hash. It belongs to a tenant, may be bound
// to one target, expires, and can be revoked. Set mcpguard.Config.AppKeys to accept keys. A key can
// use only the definitions that allow app keys.
//
// Create, List and Revoke use the context's tenant and store. The rule of the tool that calls them
// decides who may do so.
package appkey

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/ctxkey"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/record"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/tenant"
)

const (
	defaultLifetime = 90 * 24 * time.Hour
	maxPerTenant    = 1000
	maxScopes       = 100
	maxTextBytes    = 256
	idLength        = 16
)

// Spec describes a key to create.
type Spec struct {
	// Name helps people tell keys apart.
	Name   string
	Scopes []string
	// Target, if set, is the only target that the key may act on.
	Target string
	// Lifetime is 90 days by default.
	Lifetime time.Duration
}

// Key describes an issued key, without its secret.
type Key struct {
	ID     string   `json:"id"`
	Name   string   `json:"name,omitempty"`
	Scopes []string `json:"scopes,omitempty"`
	Target string   `json:"target,omitempty"`
	// CreatedBy is the subject of the caller who made it, if any.
	CreatedBy string    `json:"createdBy,omitempty"`
	CreatedAt time.Time `json:"createdAt"`
	ExpiresAt time.Time `json:"expiresAt"`
}

// stored is a key's record. It is kept under the key's ID in the tenant's space.
type stored struct {
	Key
	Hash      string `json:"hash"`
	Tenant    string `json:"tenant"`
	Namespace string `json:"namespace"`
}

func table(store state.Store, tenantTag string) record.Table[stored] {
	return record.Table[stored]{Store: store, Space: "appkey/" + tenantTag}
}

// owner is the tenant that a context acts for.
type owner struct {
	tenant, namespace, tag string
	keys                   record.Table[stored]
}

func ownerOf(ctx context.Context) (o owner, err error) {
	store, ok := ctx.Value(ctxkey.Store{}).(state.Store)
	if !ok {
		return o, errors.New("appkey: the context has no store; use guardtest.Context or state.NewContext")
	}
	o.tenant, err = tenant.FromContext(ctx)
	if err != nil {
		return o, rpc.Raise(ctx, rpc.Refusef(auth.ReasonInvalidTenant, "app keys need a tenant: %v", err))
	}
	o.namespace = identity.Namespace(ctx)
	o.tag = identity.Tag(o.namespace, o.tenant)
	o.keys = table(store, o.tag)
	return o, nil
}

// Create issues a key and returns its secret, which cannot be retrieved later. A caller can give a key
// only scopes that it holds, and an app key cannot create keys. A tenant may have at most 1,000 keys.
func Create(ctx context.Context, spec Spec) (Key, auth.Secret, error) {
	o, err := ownerOf(ctx)
	if err != nil {
		return Key{}, auth.Secret{}, err
	}
	if err := spec.check(ctx); err != nil {
		return Key{}, auth.Secret{}, err
	}
	now := clock.Now(ctx).UTC().Truncate(time.Millisecond)
	key := Key{
		ID: rand.Text()[:idLength], Name: spec.Name, Scopes: spec.Scopes, Target: spec.Target,
		CreatedAt: now, ExpiresAt: now.Add(cmp.Or(spec.Lifetime, defaultLifetime)),
	}
	if creator := identity.Caller(ctx); creator != nil {
		key.CreatedBy = creator.Subject
	}
	secret := secrets.AppKey + o.tag + key.ID + secrets.Random()
	if err := o.keys.Create(ctx, key.ID, stored{key, secrets.Hash(secret), o.tenant, o.namespace}, key.ExpiresAt); err != nil {
		return Key{}, auth.Secret{}, unavailable(ctx, err)
	}
	// Counting after the write enforces the limit even when keys are created concurrently.
	all, err := o.keys.Store.List(ctx, o.keys.Space, "", "", maxPerTenant+1)
	if err == nil && len(all) <= maxPerTenant {
		return key, auth.NewSecret(secret), nil
	}
	err = errors.Join(err, o.keys.Delete(context.WithoutCancel(ctx), key.ID))
	if err != nil {
		return Key{}, auth.Secret{}, unavailable(ctx, err)
	}
	return Key{}, auth.Secret{}, rpc.Raise(ctx, rpc.Refusef(auth.ReasonTooLarge, "a tenant may have %d app keys; revoke one", maxPerTenant))
}

func (s Spec) check(ctx context.Context) error {
	var fault error
	for _, scope := range s.Scopes {
		fault = cmp.Or(fault, rule.CheckScope(scope))
	}
	creator := identity.Caller(ctx)
	switch {
	case fault != nil:
		fault = rpc.Refusef(auth.ReasonInvalidArguments, "%v", fault)
	case s.Lifetime < 0:
		fault = rpc.Refusef(auth.ReasonInvalidArguments, "an app key's lifetime must not be negative")
	case len(s.Scopes) > maxScopes || len(s.Name) > maxTextBytes || len(s.Target) > maxTextBytes:
		fault = rpc.Refusef(auth.ReasonInvalidArguments, "an app key has at most %d scopes, and %d bytes of name or target", maxScopes, maxTextBytes)
	case creator == nil:
	case creator.Kind == auth.KindAppKey:
		fault = rpc.Refusef(auth.ReasonOAuthOnly, "an app key cannot create app keys")
	case creator.Target != "" && creator.Target != s.Target:
		fault = rpc.Refusef(auth.ReasonResourceScope, "the credential is bound to another target")
	default:
		return scopes.Check(ctx, s.Scopes...)
	}
	return rpc.Raise(ctx, fault)
}

// List returns the tenant's keys that have not expired.
func List(ctx context.Context) ([]Key, error) {
	o, err := ownerOf(ctx)
	if err != nil {
		return nil, err
	}
	rows, err := o.keys.List(ctx, "", maxPerTenant)
	if err != nil {
		return nil, unavailable(ctx, err)
	}
	keys := make([]Key, len(rows))
	for i, row := range rows {
		keys[i] = row.Value.Key
	}
	return keys, nil
}

// Revoke revokes a key, with effect from the next request. It returns state.ErrNotFound if the tenant
// has no key with that ID.
func Revoke(ctx context.Context, id string) error {
	o, err := ownerOf(ctx)
	if err != nil {
		return err
	}
	if !secrets.WellFormed(id, idLength) {
		return state.ErrNotFound
	}
	_, err = o.keys.Get(ctx, id)
	if err == nil {
		err = o.keys.Delete(ctx, id)
	}
	if err != nil && !errors.Is(err, state.ErrNotFound) {
		return unavailable(ctx, err)
	}
	return err
}

func unavailable(ctx context.Context, cause error) error {
	return rpc.Raise(ctx, &auth.Error{
		Reason:  auth.ReasonUnavailable,
		Message: "the store of app keys is unavailable; try again",
		Cause:   cause,
	})
}
