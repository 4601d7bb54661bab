package redis

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/mcpguard-go/mcpguard/state/internal/storetest"
)

var must = storetest.Must

// database is a prefix of the test's own, which is emptied when the test ends.
type database struct {
	url, prefix string
	client      redis.UniversalClient
}

func newDatabase(t *testing.T) database {
	t.Helper()
	d := database{prefix: "mcpguard-test-" + rand.Text()}
	d.url = storetest.WithParameter(t, storetest.ServerURL(t, "MCPGUARD_TEST_REDIS", "redis://127.0.0.1:6379"), "prefix", d.prefix)
	settings, err := parseURL(d.url)
	must(t, err)
	d.client, err = newClient(settings)
	must(t, err)
	t.Cleanup(func() {
		for _, key := range d.keys(t) {
			must(t, d.client.Del(context.Background(), key).Err())
		}
		must(t, d.client.Close())
	})
	return d
}

func (d database) keys(t *testing.T) (keys []string) {
	t.Helper()
	for cursor := uint64(0); ; {
		page, next, err := d.client.Scan(context.Background(), cursor, d.prefix+":*", 10000).Result()
		must(t, err)
		keys = append(keys, page...)
		cursor = next
		if cursor == 0 {
			return keys
		}
	}
}

func freePort(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	return fmt.Sprint(listener.Addr().(*net.TCPAddr).Port)
}

// startServer returns a client of a server that is the test's own.
func startServer(t *testing.T, args ...string) *redis.Client {
	t.Helper()
	if _, err := exec.LookPath("redis-server"); err != nil {
		t.Skip("put redis-server on PATH to run this test")
	}
	port := freePort(t)
	dir := t.TempDir()
	server := exec.Command("redis-server", append([]string{
		"--bind", "127.0.0.1", "--port", port, "--dir", dir, "--save", "", "--logfile", filepath.Join(dir, "log"),
	}, args...)...)
	must(t, server.Start())
	client := redis.NewClient(&redis.Options{Addr: "127.0.0.1:" + port})
	t.Cleanup(func() {
		_ = client.Close()
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	storetest.Eventually(t, func() error { return client.Ping(t.Context()).Err() })
	return client
}

// startCluster starts one node that holds every slot.
func startCluster(t *testing.T) *redis.Client {
	t.Helper()
	node := startServer(t, "--cluster-enabled", "yes", "--cluster-port", freePort(t), "--cluster-announce-ip", "127.0.0.1")
	must(t, node.ClusterAddSlotsRange(t.Context(), 0, 16383).Err())
	storetest.Eventually(t, func() error {
		if info := node.ClusterInfo(t.Context()); !strings.Contains(info.Val(), "cluster_state:ok") {
			return fmt.Errorf("the cluster is not ready: %v", info)
		}
		return nil
	})
	return node
}
