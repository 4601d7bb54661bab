// Package postgres keeps state in PostgreSQL. Importing it registers the
// "postgres" and "postgresql" schemes with state.Open:
//
//	import _ "github.com/mcpguard-go/mcpguard/state/postgres"
//
// The URL is postgres://USER:PASSWORD@HOST:PORT/DATABASE, with the parameters
// of pgx and its pool. The tables go in the first schema of search_path that
// exists. Any number of processes may share them.
package postgres

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/state/internal/sweeper"
)

// timeout limits a whole call, including the wait for a connection.
const timeout = 2500 * time.Millisecond

func init() {
	state.Register("postgres", open)
	state.Register("postgresql", open)
}

func open(ctx context.Context, url string) (state.Store, error) {
	if _, rest, _ := strings.Cut(url, ":"); !strings.HasPrefix(rest, "//") {
		return nil, errors.New(`write the URL like "postgres://USER:PASSWORD@HOST/DATABASE"`)
	}
	pool, err := newPool(url)
	if err != nil {
		return nil, err
	}
	if err := migrate(ctx, pool); err != nil {
		pool.Close()
		return nil, err
	}
	s := &store{pool: pool, wakeSweeper: make(chan struct{}, 1)}
	s.stopSweeper = sweeper.StartWithWake(ctx, s.removeExpired, s.wakeSweeper)
	return s, nil
}
