package redis

import (
	"context"
	"errors"
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/state/internal/keyrange"
)

// batchRecords limits how long a list or a sweep blocks other Redis clients.
const batchRecords = 1000

type store struct {
	client      redis.UniversalClient
	layout      layout
	stopSweeper func()
}

func (s *store) Get(ctx context.Context, space, key string) (state.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	encoded, err := s.client.HGet(ctx, s.layout.values(space), key).Result()
	switch {
	case errors.Is(err, redis.Nil):
		return state.Record{}, state.ErrNotFound
	case err != nil:
		return state.Record{}, err
	}
	record, err := decodeRecord(key, encoded)
	if !record.Expires.IsZero() && !record.Expires.After(clock.Now(ctx)) {
		return state.Record{}, state.ErrNotFound
	}
	return record, err
}

func (s *store) List(ctx context.Context, space, prefix, after string, limit int) ([]state.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	to := "+"
	if end, bounded := keyrange.End(prefix); bounded {
		to = "(" + end
	}
	var records []state.Record
	// The budget grows only when expired records leave the page short.
	for budget := min(limit, batchRecords); ; budget = min(4*budget, batchRecords) {
		reply, err := s.run(ctx, listScript, space, "["+keyrange.Start(prefix, after), to, limit-len(records), budget).StringSlice()
		if err != nil {
			return nil, err
		}
		for i := 1; i+1 < len(reply); i += 2 {
			record, err := decodeRecord(reply[i], reply[i+1])
			if err != nil {
				return nil, err
			}
			records = append(records, record)
		}
		after = reply[0]
		if after == "" || len(records) == limit {
			return records, nil
		}
	}
}

func (s *store) Write(ctx context.Context, space string, writes ...state.Write) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	args := make([]any, 0, 5*len(writes))
	for _, w := range writes {
		var condition string
		switch {
		case w.IfAbsent && w.IfValue != nil:
			return state.ErrConflict // no record is both absent and present
		case w.IfAbsent:
			condition = "absent"
		case w.IfValue != nil:
			condition = "equal"
		}
		if w.Delete {
			w.Value = nil
		}
		args = append(args, w.Key, condition, w.IfValue, encodeExpiry(w.Expires), w.Value)
	}
	applied, err := s.run(ctx, writeScript, space, args...).Bool()
	switch {
	case redis.HasErrorPrefix(err, "OOM"):
		return fmt.Errorf("%w: %w", state.ErrFull, err)
	case err == nil && !applied:
		return state.ErrConflict
	}
	return err
}

func (s *store) Close() error {
	s.stopSweeper()
	if err := s.client.Close(); !errors.Is(err, redis.ErrClosed) {
		return err
	}
	return nil
}
