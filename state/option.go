package state

import (
	"context"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
)

// Option changes how a value is written. The zero Option changes nothing.
type Option struct {
	apply func(*writeOptions) error
}

// TTL makes a value expire d after it is written. A write fails if d is not positive.
func TTL(d time.Duration) Option {
	return Option{func(o *writeOptions) error {
		if d <= 0 {
			return refusal(auth.ReasonInvalidArguments, "a TTL must be positive, and this one is %v", d)
		}
		o.ttl = d
		return nil
	}}
}

type writeOptions struct {
	ttl time.Duration
}

func applyOptions(opts []Option) (writeOptions, error) {
	var options writeOptions
	for _, opt := range opts {
		if opt.apply == nil {
			continue
		}
		if err := opt.apply(&options); err != nil {
			return writeOptions{}, err
		}
	}
	return options, nil
}

// expiry returns when a value written now expires. If no TTL was given, it returns withoutTTL.
func (o writeOptions) expiry(ctx context.Context, withoutTTL time.Time) time.Time {
	if o.ttl == 0 {
		return withoutTTL
	}
	return clock.Now(ctx).Add(o.ttl)
}
