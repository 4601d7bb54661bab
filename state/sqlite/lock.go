package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

const (
	// lockTimeout is how long a call waits for the write lock, behind this process and others.
	lockTimeout = 2500 * time.Millisecond
	// busyTimeout is SQLite's own wait for a lock. It is short because a context cannot cancel it.
	busyTimeout = 50 * time.Millisecond
)

// inTransaction runs work in a write transaction. lockTimeout limits only the wait for the
// lock, not the work.
func inTransaction(ctx context.Context, db *sql.DB, work func(*sql.Tx) error) error {
	lockCtx, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	conn, err := db.Conn(lockCtx)
	if err != nil {
		return fmt.Errorf("wait for the write lock: %w", err)
	}
	defer func() { _ = conn.Close() }()
	var tx *sql.Tx
	err = retryWhileBusy(lockCtx, func() (err error) {
		// If the context could be canceled, database/sql would roll back in the background.
		tx, err = conn.BeginTx(context.WithoutCancel(ctx), nil)
		return err
	})
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := work(tx); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return tx.Commit()
}

func retryWhileBusy(ctx context.Context, attempt func() error) error {
	const pause = time.Millisecond
	for {
		err := attempt()
		if !isBusy(err) {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
		if ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
	}
}

func isBusy(err error) bool {
	const primaryCode = 0xff
	failure, ok := errors.AsType[*sqlite.Error](err)
	return ok && failure.Code()&primaryCode == sqlite3.SQLITE_BUSY
}
