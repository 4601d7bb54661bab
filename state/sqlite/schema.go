package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
)

// applicationID marks a file as ours. It spells "MCPG".
const applicationID = 0x4d435047

// migrations[n] takes the schema from version n to n+1. Append; never edit.
var migrations = []string{
	// The table keeps its rowid so that large values stay out of the key's index,
	// and expires (Unix milliseconds) comes first so that it is read without them.
	`CREATE TABLE records (
		space   TEXT NOT NULL,
		key     TEXT NOT NULL,
		expires INTEGER,
		value   BLOB NOT NULL,
		PRIMARY KEY (space, key)
	) STRICT;
	CREATE INDEX records_by_expiry ON records (expires) WHERE expires IS NOT NULL;`,
}

func migrate(ctx context.Context, db *sql.DB) error {
	// Check the version before enabling WAL, so that a rejected file is not modified.
	version, err := schemaVersion(ctx, db)
	if err != nil {
		return err
	}
	if err := enableWAL(ctx, db); err != nil || version == len(migrations) {
		return err
	}
	return inTransaction(ctx, db, func(tx *sql.Tx) error {
		// Another process may have migrated before this one got the lock.
		version, err := schemaVersion(ctx, tx)
		if err != nil {
			return err
		}
		for _, migration := range migrations[version:] {
			if _, err := tx.ExecContext(ctx, migration); err != nil {
				return fmt.Errorf("migrate the schema: %w", err)
			}
		}
		_, err = tx.ExecContext(ctx, fmt.Sprintf("PRAGMA application_id = %d; PRAGMA user_version = %d", applicationID, len(migrations)))
		return err
	})
}

type rowQuerier interface {
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// schemaVersion returns the version of a schema that this code can use or migrate.
func schemaVersion(ctx context.Context, db rowQuerier) (int, error) {
	var owner, version, objects int
	err := db.QueryRowContext(ctx, `SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
		FROM pragma_application_id, pragma_user_version`).Scan(&owner, &version, &objects)
	blank := owner == 0 && version == 0 && objects == 0
	switch {
	case err != nil:
		return 0, err
	case !blank && owner != applicationID || version < 0:
		return 0, errors.New("the database belongs to another program; give the state a file of its own")
	case version > len(migrations):
		return 0, fmt.Errorf("the file has schema version %d, newer than this program's %d; upgrade mcpguard or use another file",
			version, len(migrations))
	}
	return version, nil
}

// enableWAL turns on write-ahead logging. It may fail with SQLITE_BUSY without waiting,
// when two connections change the journal mode at the same time.
func enableWAL(ctx context.Context, db *sql.DB) error {
	var mode string
	err := db.QueryRowContext(ctx, "PRAGMA journal_mode = WAL").Scan(&mode)
	if err == nil && mode != "wal" {
		return errors.New("the file system does not support write-ahead logging; use a local disk")
	}
	return err
}
