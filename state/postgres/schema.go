package postgres

import (
	"context"
	_ "embed" // for the migrations
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// lockClass marks an advisory lock as ours. It spells "MCPG".
const lockClass = 0x4d435047

//go:embed schema_1.sql
var schema1 string

// migrations[n] takes the schema from version n to n+1. Append; never edit.
var migrations = []string{schema1}

func migrate(ctx context.Context, pool *pgxpool.Pool) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		if err := lockSchema(ctx, tx); err != nil {
			return err
		}
		version, err := schemaVersion(ctx, tx)
		if err != nil || version == len(migrations) {
			return err
		}
		if version > len(migrations) {
			return fmt.Errorf("the database has schema version %d, newer than this program's %d; upgrade mcpguard or use another search_path",
				version, len(migrations))
		}
		for _, migration := range migrations[version:] {
			if _, err := tx.Exec(ctx, migration); err != nil {
				return fmt.Errorf("migrate the schema: %w", err)
			}
		}
		_, err = tx.Exec(ctx, `UPDATE mcpguard_schema SET version = $1`, len(migrations))
		return err
	})
}

// lockSchema serializes the migrations of replicas that start at the same time.
func lockSchema(ctx context.Context, tx pgx.Tx) error {
	const query = `SELECT pg_advisory_xact_lock($1, oid::integer) FROM pg_namespace WHERE nspname = current_schema()`
	locked, err := tx.Exec(ctx, query, lockClass)
	if err == nil && locked.RowsAffected() == 0 {
		return errors.New("search_path names no schema that exists and that this role may use; create one")
	}
	return err
}

func schemaVersion(ctx context.Context, tx pgx.Tx) (version int, err error) {
	const existsQuery = `SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'mcpguard_schema')`
	var exists bool
	err = tx.QueryRow(ctx, existsQuery).Scan(&exists)
	if err != nil || !exists {
		return 0, err
	}
	err = tx.QueryRow(ctx, `SELECT version FROM mcpguard_schema`).Scan(&version)
	return version, err
}
