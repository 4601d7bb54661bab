package redis

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/mcpguard-go/mcpguard/state"
)

const (
	layoutVersion = 1
	// A shard is a Redis Cluster hash tag. Spaces share a fixed number of shards, so that
	// one script can write a record and update the sweeper's schedule in the same slot.
	shards = 256
)

// layout names the keys under one prefix.
type layout struct{ prefix string }

// stem returns the key prefix of a shard. Redis uses only the first hash tag in a key, so
// braces in the space's name that follows have no effect.
func (l layout) stem(shard int) string { return l.prefix + ":{" + strconv.Itoa(shard) + "}:" }

func shardOf(space string) int { return int(sha256.Sum256([]byte(space))[0]) }

// due returns the key of the sorted set of a shard's spaces, scored by earliest expiry.
func (l layout) due(shard int) string { return l.stem(shard) + "due" }

// values returns the key of the hash that holds a space's encoded records.
func (l layout) values(space string) string { return l.stem(shardOf(space)) + "v:" + space }

// keys returns what a script may touch, in the order that common.lua expects.
func (l layout) keys(space string) []any {
	shard := shardOf(space)
	return []any{l.values(space), l.stem(shard) + "k:" + space, l.stem(shard) + "x:" + space, l.due(shard)}
}

// claim marks a new prefix with this layout's version, and refuses any other.
func (l layout) claim(ctx context.Context, client redis.UniversalClient) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	key := l.prefix + ":layout"
	// Reading first lets a replica start while Redis is full.
	text, err := client.Get(ctx, key).Result()
	if errors.Is(err, redis.Nil) {
		err = client.SetNX(ctx, key, layoutVersion, 0).Err()
		if err == nil {
			text, err = client.Get(ctx, key).Result()
		}
	}
	if err == nil {
		err = refuseOtherLayouts(key, text)
	}
	return err
}

func refuseOtherLayouts(key, text string) error {
	switch version, err := strconv.Atoi(text); {
	case err != nil || version < 1:
		return fmt.Errorf("the key %q belongs to another program; use another prefix", key)
	case version > layoutVersion:
		return fmt.Errorf("the keys have layout version %d, newer than this program's %d; upgrade mcpguard or use another prefix",
			version, layoutVersion)
	}
	return nil
}

func encodeExpiry(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return strconv.FormatInt(t.UnixMilli(), 10)
}

// decodeRecord reads "EXPIRY:VALUE", whose expiry is Unix milliseconds or empty.
func decodeRecord(key, encoded string) (state.Record, error) {
	expiry, value, ok := strings.Cut(encoded, ":")
	millis, err := strconv.ParseInt(expiry, 10, 64)
	if !ok || expiry != "" && err != nil {
		return state.Record{}, errors.New("a record in Redis is malformed")
	}
	record := state.Record{Key: key, Value: []byte(value)}
	if expiry != "" {
		record.Expires = time.UnixMilli(millis)
	}
	return record, nil
}
