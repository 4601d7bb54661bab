package state

import (
	"context"
	"errors"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// View is the state of one tenant, or of one user in it. Get one from For or
// ForUser. It stays bound to that tenant whichever context its methods are
// given, and is safe for concurrent use.
type View struct {
	store     Store
	space     string
	keyPrefix string
	// problem explains why store is nil. It is nil if the context simply had no store.
	problem error
}

// Get decodes the value of key into into, as json.Unmarshal does.
// It returns ErrNotFound if the key is absent or has expired.
func (v View) Get(ctx context.Context, key string, into any) error {
	if err := v.checkKey(key); err != nil {
		return rpc.Raise(ctx, err)
	}
	item, found, err := v.read(ctx, key)
	switch {
	case err != nil:
		return rpc.Raise(ctx, err)
	case !found:
		return ErrNotFound
	}
	return rpc.Raise(ctx, item.Decode(into))
}

// Set stores value, as JSON, under key. Without a TTL the value never expires, even if the
// value that it replaces had an expiry.
func (v View) Set(ctx context.Context, key string, value any, opts ...Option) error {
	return v.SetMany(ctx, map[string]any{key: value}, opts...)
}

// Delete removes key. Removing an absent key is not an error.
func (v View) Delete(ctx context.Context, key string) error {
	return v.DeleteMany(ctx, key)
}

// check reports why the view cannot be used, if it cannot.
func (v View) check() error {
	if v.store == nil && v.problem == nil {
		return refusal(auth.ReasonUnavailable,
			"the context holds no store; use guardtest.Context in a test, and state.NewContext outside a request")
	}
	return v.problem
}

func (v View) checkKey(key string) error {
	if err := v.check(); err != nil {
		return err
	}
	return checkKey(key)
}

func (v View) read(ctx context.Context, key string) (item Item, found bool, err error) {
	record, found, err := v.readRecord(ctx, key)
	if !found {
		return Item{}, false, err
	}
	item, err = itemFrom(key, record.Value)
	return item, err == nil, err
}

func (v View) readRecord(ctx context.Context, key string) (record Record, found bool, err error) {
	record, err = v.store.Get(ctx, v.space, v.keyPrefix+key)
	switch {
	case errors.Is(err, ErrNotFound):
		return Record{}, false, nil
	case err != nil:
		return Record{}, false, storeFailure(err)
	}
	return record, true, nil
}

func (v View) newWrite(key string, value any, expires time.Time) (Write, error) {
	stored, err := encodeValue(key, value)
	return Write{Key: v.keyPrefix + key, Value: stored, Expires: expires}, err
}

func (v View) write(ctx context.Context, writes ...Write) error {
	if len(writes) == 0 {
		return nil
	}
	if err := v.store.Write(ctx, v.space, writes...); err != nil {
		return storeFailure(err)
	}
	return nil
}
