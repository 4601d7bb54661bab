package redis

import (
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// topologyAge bounds how long calls go to a hung node after a failover.
const topologyAge = 5 * time.Second

// newClient turns retries off, so that a refused connection fails at once.
func newClient(s settings) (redis.UniversalClient, error) {
	if s.cluster {
		return newClusterClient(s.url)
	}
	options, err := redis.ParseURL(s.url)
	if err != nil {
		return nil, err
	}
	options.ContextTimeoutEnabled = true
	options.DialTimeout = timeout
	options.MaxRetries = -1
	options.DialerRetries = 1
	options.MaintNotificationsConfig = noNotifications()
	return redis.NewClient(options), nil
}

func newClusterClient(url string) (redis.UniversalClient, error) {
	options, err := redis.ParseClusterURL(url)
	if err != nil {
		return nil, err
	}
	options.ContextTimeoutEnabled = true
	options.DialTimeout = timeout
	options.MaxRetries = -1
	options.DialerRetries = 1
	options.MaintNotificationsConfig = noNotifications()
	// Some of the client's own commands run without the caller's deadline.
	options.ReadTimeout = timeout
	options.WriteTimeout = timeout
	// A replica may still hold a record that was revoked.
	options.ReadOnly = false
	options.RouteByLatency = false
	options.RouteRandomly = false
	options.DisableRoutingPolicies = true // every command goes to its key's node
	options.ClusterStateReloadInterval = topologyAge
	return redis.NewClusterClient(options), nil
}

// noNotifications disables maintenance notifications, which would extend timeouts and
// start background goroutines.
func noNotifications() *maintnotifications.Config {
	return &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
}
