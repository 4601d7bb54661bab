package postgres

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// sessionSettings are applied to every connection. Writes need read committed, to see the
// latest version of a row after waiting for its lock. The timeouts end work that a caller
// has abandoned. The planner settings keep every query on its index even when the table's
// statistics are stale.
var sessionSettings = fmt.Sprintf(`SET default_transaction_isolation = 'read committed';
	SET statement_timeout = %[1]d; SET idle_in_transaction_session_timeout = %[1]d;
	SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_sort = off; SET jit = off`, timeout.Milliseconds())

func newPool(url string) (*pgxpool.Pool, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	// Connection attempts and pings outlive the call that started them and occupy a pool
	// slot, so they need their own timeouts.
	if limit := &config.ConnConfig.ConnectTimeout; *limit == 0 || *limit > timeout {
		*limit = timeout
	}
	if config.PingTimeout == 0 {
		config.PingTimeout = timeout / 2
	}
	config.BeforeConnect = configureConnection
	config.BeforeClose = dropIfBroken
	return pgxpool.NewWithConfig(context.Background(), config)
}

// configureConnection applies sessionSettings. It also stops pgx from dialing again to
// cancel a query, which occupies a pool slot for 15 seconds when the server hangs.
func configureConnection(_ context.Context, config *pgx.ConnConfig) error {
	var connected atomic.Bool
	dial := config.DialFunc
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if connected.Load() {
			return nil, errors.New("statement_timeout ends an abandoned query")
		}
		return dial(ctx, network, address)
	}
	config.AfterConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
		connected.Store(true)
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		err := conn.Exec(ctx, sessionSettings).Close()
		if err != nil {
			_ = conn.Conn().Close()
		}
		return err
	}
	return nil
}

// dropIfBroken closes the socket of a broken connection, so that the pool does not wait
// for an unresponsive server to close it.
func dropIfBroken(conn *pgx.Conn) {
	if conn.IsClosed() {
		_ = conn.PgConn().Conn().Close()
	}
}
