// Package redis keeps state in Redis. Importing it registers the "redis" and
// "rediss" (TLS) schemes with state.Open:
//
//	import _ "github.com/mcpguard-go/mcpguard/state/redis"
//
// The URL is redis://USER:PASSWORD@HOST:PORT/DATABASE, with the parameters of
// go-redis and two more: prefix=NAME starts every key, and cluster=true
// connects to a cluster. Any number of processes may share a prefix.
//
// Importing it also redirects go-redis's process-wide logger to slog, at the debug level.
// A program may replace that logger with go-redis's SetLogger.
package redis

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/state/internal/sweeper"
)

// timeout limits a whole call, including the wait for a connection.
const timeout = 2500 * time.Millisecond

func init() {
	state.Register("redis", open)
	state.Register("rediss", open)
	redis.SetLogger(debugLogger{})
}

// debugLogger quiets go-redis, which logs every failed dial as well as returning it.
type debugLogger struct{}

func (debugLogger) Printf(ctx context.Context, format string, args ...any) {
	slog.DebugContext(ctx, "mcpguard: go-redis", "message", fmt.Sprintf(format, args...))
}

func open(ctx context.Context, url string) (state.Store, error) {
	settings, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	client, err := newClient(settings)
	if err != nil {
		return nil, err
	}
	s := &store{client: client, layout: layout{settings.prefix}}
	if err := s.layout.claim(ctx, client); err != nil {
		return nil, errors.Join(err, client.Close())
	}
	s.stopSweeper = sweeper.Start(ctx, s.removeExpired)
	return s, nil
}
