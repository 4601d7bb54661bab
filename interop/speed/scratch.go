package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/redis/go-redis/v9"

	_ "github.com/mcpguard-go/mcpguard/state/postgres"
	_ "github.com/mcpguard-go/mcpguard/state/redis"
	_ "github.com/mcpguard-go/mcpguard/state/sqlite"
)

var (
	storeKinds     = []string{"memory", "sqlite", "postgres", "redis"}
	storeVariables = map[string]string{"postgres": "MCPGUARD_TEST_POSTGRES", "redis": "MCPGUARD_TEST_REDIS"}
)

// eachStore measures the chosen stores, and reports those that have no server.
func (b *bench) eachStore(title string, measure func(store string) error) error {
	for _, store := range b.stores {
		if variable, needed := storeVariables[store]; needed && os.Getenv(variable) == "" {
			b.report(row{name: title + ", " + store, figure: "not measured", detail: variable + " is not set"})
		} else if err := measure(store); err != nil {
			return fmt.Errorf("%s: %w", store, err)
		}
	}
	return nil
}

// scratchStore returns the URL of an empty store that nothing else uses. remove works after ctx has ended too.
func scratchStore(ctx context.Context, kind string) (stateURL string, remove func() error, err error) {
	switch kind {
	case "memory":
		return fmt.Sprintf("memory:?tenant_bytes=%d&total_bytes=%[1]d", int64(16<<30)), func() error { return nil }, nil
	case "sqlite":
		dir, err := os.MkdirTemp("", "mcpguard-speed")
		return "sqlite:" + filepath.Join(dir, "state.db"), func() error { return os.RemoveAll(dir) }, err
	}
	server, err := url.Parse(os.Getenv(storeVariables[kind]))
	if err != nil {
		return "", nil, fmt.Errorf("%s is not a URL", storeVariables[kind]) // The cause would show its password.
	}
	ctx = context.WithoutCancel(ctx)
	name := "mcpguard_speed_" + strings.ToLower(rand.Text()[:10])
	if kind == "redis" {
		// This refuses a cluster, whose keys removeKeys would miss, before anything is written.
		options, err := redis.ParseURL(withParameter(*server, "prefix", ""))
		return withParameter(*server, "prefix", name), func() error { return removeKeys(ctx, options, name) }, err
	}
	remove = func() error { return execute(ctx, server.String(), "DROP SCHEMA "+name+" CASCADE") }
	return withParameter(*server, "search_path", name), remove, execute(ctx, server.String(), "CREATE SCHEMA "+name)
}

// withParameter sets a parameter, or with no value removes it.
func withParameter(u url.URL, name, value string) string {
	query := u.Query()
	query.Del(name)
	if value != "" {
		query.Set(name, value)
	}
	u.RawQuery = query.Encode()
	return u.String()
}

func execute(ctx context.Context, server, statement string) error {
	conn, err := pgx.Connect(ctx, server)
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, statement)
	return errors.Join(err, conn.Close(ctx))
}

func removeKeys(ctx context.Context, options *redis.Options, prefix string) (err error) {
	client := redis.NewClient(options)
	defer client.Close()
	for cursor := uint64(0); ; {
		var keys []string
		keys, cursor, err = client.Scan(ctx, cursor, prefix+"*", batchSize).Result()
		if len(keys) > 0 {
			err = client.Unlink(ctx, keys...).Err()
		}
		if err != nil || cursor == 0 {
			return err
		}
	}
}
