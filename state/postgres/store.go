package postgres

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/state/internal/keyrange"
)

// sweepRows bounds how many rows the sweeper locks at once.
const sweepRows = 1000

const (
	// coalesce keeps the planner from considering the index by expiry.
	getQuery = `SELECT value, expires FROM mcpguard_records WHERE space = $1 AND key = $2 AND coalesce(expires > $3, true)`
	// The query skips rows that expired by $4, and returns a null value for rows that expired by $5.
	listQuery = `SELECT key, CASE WHEN coalesce(expires > $5, true) THEN value END, expires FROM mcpguard_records
		WHERE space = $1 AND key >= $2 AND key < $3 AND coalesce(expires > $4, true) ORDER BY key LIMIT $6`
	writeQuery = `SELECT mcpguard_write($1, $2, $3, $4, $5, $6, $7)`
	// The sweeper locks out of key order, so it must never wait for a row.
	sweepQuery = `DELETE FROM mcpguard_records WHERE ctid = ANY (ARRAY (
		SELECT ctid FROM mcpguard_records WHERE expires <= $1 ORDER BY expires LIMIT $2 FOR UPDATE SKIP LOCKED))`
)

type store struct {
	pool        *pgxpool.Pool
	wakeSweeper chan struct{}
	stopSweeper func()
}

func (s *store) Get(ctx context.Context, space, key string) (state.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	record := state.Record{Key: key}
	var expires pgtype.Int8
	err := s.pool.QueryRow(ctx, getQuery, []byte(space), []byte(key), nowMillis(ctx)).Scan(&record.Value, &expires)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return state.Record{}, state.ErrNotFound
	case err != nil:
		return state.Record{}, err
	}
	record.Expires = fromMillis(expires)
	return record, nil
}

// List includes expired rows in its first query, in order to detect them. If it finds any,
// it wakes the sweeper so that later pages need not skip them, and fills the page with a
// second query.
func (s *store) List(ctx context.Context, space, prefix, after string, limit int) ([]state.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	end, bounded := keyrange.End(prefix)
	if !bounded {
		end = "\xff" // sorts after all UTF-8
	}
	now := nowMillis(ctx)
	scan := func(after string, skipUntil int64, limit int) ([]state.Record, error) {
		rows, err := s.pool.Query(ctx, listQuery, []byte(space), []byte(keyrange.Start(prefix, after)), []byte(end), skipUntil, now, limit)
		if err != nil {
			return nil, err
		}
		return pgx.CollectRows(rows, scanRecord)
	}
	records, err := scan(after, math.MinInt64, limit)
	if err != nil || !slices.ContainsFunc(records, hasExpired) {
		return records, err
	}
	select {
	case s.wakeSweeper <- struct{}{}:
	default:
	}
	last := records[len(records)-1].Key
	records = slices.DeleteFunc(records, hasExpired)
	rest, err := scan(last, now, limit-len(records))
	if err != nil {
		return nil, err
	}
	return append(records, rest...), nil
}

func hasExpired(record state.Record) bool { return record.Value == nil }

func scanRecord(row pgx.CollectableRow) (state.Record, error) {
	var key, value []byte
	var expires pgtype.Int8
	err := row.Scan(&key, &value, &expires)
	return state.Record{Key: string(key), Value: value, Expires: fromMillis(expires)}, err
}

func (s *store) Write(ctx context.Context, space string, writes ...state.Write) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	n := len(writes)
	keys := make([][]byte, n)
	values := make([][]byte, n)
	ifValues := make([][]byte, n)
	expiries := make([]pgtype.Int8, n)
	ifAbsents := make([]bool, n)
	for i, w := range slices.SortedFunc(slices.Values(writes), byKey) {
		keys[i] = []byte(w.Key)
		ifAbsents[i] = w.IfAbsent
		ifValues[i] = w.IfValue
		if !w.Delete {
			values[i] = w.Value
			expiries[i] = toMillis(w.Expires)
		}
	}
	var applied bool
	err := s.pool.QueryRow(ctx, writeQuery, []byte(space), nowMillis(ctx), keys, values, expiries, ifAbsents, ifValues).Scan(&applied)
	if err == nil && !applied {
		return state.ErrConflict
	}
	return err
}

func byKey(a, b state.Write) int { return strings.Compare(a.Key, b.Key) }

func (s *store) removeExpired(ctx context.Context) (more bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	removed, err := s.pool.Exec(ctx, sweepQuery, nowMillis(ctx), sweepRows)
	return removed.RowsAffected() == sweepRows, err
}

func (s *store) Close() error {
	s.stopSweeper()
	s.pool.Close()
	return nil
}

func nowMillis(ctx context.Context) int64 { return clock.Now(ctx).UnixMilli() }

func toMillis(t time.Time) pgtype.Int8 { return pgtype.Int8{Int64: t.UnixMilli(), Valid: !t.IsZero()} }

func fromMillis(millis pgtype.Int8) time.Time {
	if !millis.Valid {
		return time.Time{}
	}
	return time.UnixMilli(millis.Int64)
}
