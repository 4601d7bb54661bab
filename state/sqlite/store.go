package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/state/internal/keyrange"
)

// sweepRows bounds how long removing expired rows holds the write lock.
const sweepRows = 500

const (
	isLive = `(expires IS NULL OR expires > ?)`

	getQuery  = `SELECT value, expires FROM records WHERE space = ? AND key = ? AND ` + isLive
	listQuery = `SELECT key, value, expires FROM records WHERE space = ? AND key >= ? AND key < ? AND ` + isLive +
		` ORDER BY key LIMIT ?`
	matchQuery = `SELECT value IS ? FROM records WHERE space = ? AND key = ? AND ` + isLive
	putQuery   = `INSERT INTO records (space, key, expires, value) VALUES (?, ?, ?, ?)
		ON CONFLICT (space, key) DO UPDATE SET expires = excluded.expires, value = excluded.value`
	removeQuery = `DELETE FROM records WHERE space = ? AND key = ?`
	sweepQuery  = `DELETE FROM records WHERE rowid IN (SELECT rowid FROM records WHERE expires <= ? LIMIT ?)`
)

type store struct {
	readers, writer *sql.DB
	// These run on readers.
	get, list *sql.Stmt
	// These run on writer.
	match, put, remove, sweep *sql.Stmt

	stopSweeper func()
}

func (s *store) prepare(ctx context.Context) (err error) {
	prepare := func(db *sql.DB, query string) (stmt *sql.Stmt) {
		if err == nil {
			stmt, err = db.PrepareContext(ctx, query)
		}
		return stmt
	}
	s.get = prepare(s.readers, getQuery)
	s.list = prepare(s.readers, listQuery)
	s.match = prepare(s.writer, matchQuery)
	s.put = prepare(s.writer, putQuery)
	s.remove = prepare(s.writer, removeQuery)
	s.sweep = prepare(s.writer, sweepQuery)
	return err
}

func (s *store) Get(ctx context.Context, space, key string) (state.Record, error) {
	if err := ctx.Err(); err != nil {
		return state.Record{}, err
	}
	record := state.Record{Key: key}
	var expires sql.NullInt64
	// Cancellation is ignored: a lookup never waits for a writer, and is faster than
	// starting the two goroutines that would watch the context.
	err := s.get.QueryRowContext(context.WithoutCancel(ctx), space, key, nowMillis(ctx)).Scan(&record.Value, &expires)
	switch {
	case errors.Is(err, sql.ErrNoRows):
		return state.Record{}, state.ErrNotFound
	case err != nil:
		return state.Record{}, err
	}
	record.Expires = fromMillis(expires)
	return record, nil
}

func (s *store) List(ctx context.Context, space, prefix, after string, limit int) ([]state.Record, error) {
	end, bounded := keyrange.End(prefix)
	if !bounded {
		end = "\xff" // sorts after all UTF-8
	}
	rows, err := s.list.QueryContext(ctx, space, keyrange.Start(prefix, after), end, nowMillis(ctx), limit)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	var records []state.Record
	for rows.Next() {
		var record state.Record
		var expires sql.NullInt64
		if err := rows.Scan(&record.Key, &record.Value, &expires); err != nil {
			return nil, err
		}
		record.Expires = fromMillis(expires)
		records = append(records, record)
	}
	return records, rows.Err()
}

func (s *store) Write(ctx context.Context, space string, writes ...state.Write) error {
	return inTransaction(ctx, s.writer, func(tx *sql.Tx) error {
		// The lock is held and the remaining work is short, so cancellation is ignored.
		ctx := context.WithoutCancel(ctx)
		now := nowMillis(ctx)
		for _, w := range writes {
			if err := s.checkCondition(ctx, tx, space, w, now); err != nil {
				return err
			}
			if err := s.apply(ctx, tx, space, w); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *store) checkCondition(ctx context.Context, tx *sql.Tx, space string, w state.Write, now int64) error {
	if !w.IfAbsent && w.IfValue == nil {
		return nil
	}
	var equal bool
	err := tx.StmtContext(ctx, s.match).QueryRowContext(ctx, w.IfValue, space, w.Key, now).Scan(&equal)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return err
	}
	exists := err == nil
	if (w.IfAbsent && exists) || (w.IfValue != nil && !equal) {
		return state.ErrConflict
	}
	return nil
}

func (s *store) apply(ctx context.Context, tx *sql.Tx, space string, w state.Write) (err error) {
	if w.Delete {
		_, err = tx.StmtContext(ctx, s.remove).ExecContext(ctx, space, w.Key)
	} else {
		_, err = tx.StmtContext(ctx, s.put).ExecContext(ctx, space, w.Key, toMillis(w.Expires), w.Value)
	}
	return err
}

func (s *store) removeExpired(ctx context.Context) (more bool, err error) {
	var removed int64
	err = inTransaction(ctx, s.writer, func(tx *sql.Tx) error {
		result, err := tx.StmtContext(ctx, s.sweep).ExecContext(ctx, nowMillis(ctx), sweepRows)
		if err == nil {
			removed, err = result.RowsAffected()
		}
		return err
	})
	return removed == sweepRows, err
}

// Close closes both pools, and with them the prepared statements. The writer is closed
// last, so that it checkpoints the write-ahead log into the file.
func (s *store) Close() (err error) {
	s.stopSweeper()
	for _, db := range []*sql.DB{s.readers, s.writer} {
		if db != nil {
			err = errors.Join(err, db.Close())
		}
	}
	return err
}

func nowMillis(ctx context.Context) int64 { return clock.Now(ctx).UnixMilli() }

func toMillis(t time.Time) sql.NullInt64 {
	return sql.NullInt64{Int64: t.UnixMilli(), Valid: !t.IsZero()}
}

func fromMillis(millis sql.NullInt64) time.Time {
	if !millis.Valid {
		return time.Time{}
	}
	return time.UnixMilli(millis.Int64)
}
