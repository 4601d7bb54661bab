// Package sqlite keeps state in a SQLite file. Importing it registers the
// "sqlite" scheme with state.Open:
//
//	import _ "github.com/mcpguard-go/mcpguard/state/sqlite"
//
// The URL is sqlite:PATH, sqlite://PATH or sqlite:///absolute/path. The path is
// taken as written: it has no escapes and no parameters.
//
// Several processes on one machine may share a file, which must be on a local
// disk. An acknowledged write survives a crash of the process. A power failure may lose
// the latest writes, but does not corrupt the file.
package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/state/internal/sweeper"
)

func init() { state.Register("sqlite", open) }

func open(ctx context.Context, url string) (state.Store, error) {
	path, err := pathFrom(url)
	if err != nil {
		return nil, err
	}
	if err := createFile(path); err != nil {
		return nil, err
	}
	s := &store{stopSweeper: func() {}}
	if err := s.connect(ctx, path); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), s.Close())
	}
	s.stopSweeper = sweeper.Start(ctx, s.removeExpired)
	return s, nil
}

func (s *store) connect(ctx context.Context, path string) (err error) {
	// SQLite has one writer at a time. Queueing for one connection is fairer and
	// faster than polling for the file's lock.
	s.writer, err = openPool(path, busyTimeout, "_txlock=immediate&_pragma=synchronous(NORMAL)", 1)
	if err != nil {
		return err
	}
	lockCtx, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	if err := retryWhileBusy(lockCtx, func() error { return migrate(lockCtx, s.writer) }); err != nil {
		return err
	}
	if err := restrictFiles(path); err != nil {
		return err
	}
	s.readers, err = openPool(path, lockTimeout, "_pragma=query_only(1)", max(4, runtime.GOMAXPROCS(0)))
	if err != nil {
		return err
	}
	return s.prepare(ctx)
}

func openPool(path string, wait time.Duration, settings string, size int) (*sql.DB, error) {
	db, err := sql.Open("sqlite", fmt.Sprintf("%s?_pragma=busy_timeout(%d)&%s", fileURI(path), wait.Milliseconds(), settings))
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(size)
	db.SetMaxIdleConns(size) // a connection that is closed loses its prepared statements
	return db, nil
}
