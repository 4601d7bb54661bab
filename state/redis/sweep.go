package redis

import (
	"context"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/mcpguard-go/mcpguard/internal/clock"
)

const (
	// spacesPerShard bounds what a sweep fetches from each shard.
	spacesPerShard = 2
	// spaceCost is the number of records that one round trip counts as in a batch's budget.
	spaceCost = 4
)

// removeExpired removes one batch of expired records. Redis cannot expire them itself,
// because one Redis key holds a whole space and expiry follows the caller's clock.
func (s *store) removeExpired(ctx context.Context) (more bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	spaces, findErr := s.dueSpaces(ctx)
	budget := batchRecords
	for _, space := range spaces {
		removed, err := s.run(ctx, sweepScript, space, budget).Int()
		if err != nil {
			return false, err
		}
		// Stop early so that a batch on a high-latency server does not reach its timeout.
		budget -= removed + spaceCost
		if budget <= 0 || halfSpent(ctx) {
			break
		}
	}
	if len(spaces) > 0 {
		return true, nil // a node that is down does not stop the sweep of the others
	}
	return false, findErr
}

func halfSpent(ctx context.Context) bool {
	deadline, _ := ctx.Deadline()
	return time.Until(deadline) < timeout/2
}

// dueSpaces returns some of the spaces that have expired records. It may return both
// spaces and an error.
func (s *store) dueSpaces(ctx context.Context) ([]string, error) {
	due := &redis.ZRangeBy{Min: "-inf", Max: strconv.FormatInt(clock.Now(ctx).UnixMilli(), 10), Count: spacesPerShard}
	pipeline := s.client.Pipeline()
	replies := make([]*redis.StringSliceCmd, shards)
	for shard := range shards {
		replies[shard] = pipeline.ZRangeByScore(ctx, s.layout.due(shard), due)
	}
	_, err := pipeline.Exec(ctx)
	var spaces []string
	for _, reply := range replies {
		spaces = append(spaces, reply.Val()...)
	}
	return spaces, err
}
