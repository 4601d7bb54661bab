package transport

import (
	"sync"
	"time"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/answer"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// usage is a number of tasks, and the bytes of arguments that they keep for checking their targets again.
type usage struct{ tasks, bytes int }

var (
	callerQuota = usage{500, 64 << 20}
	tenantQuota = usage{5000, 256 << 20}
	serverQuota = usage{50_000, 1 << 30}
)

// taskOwners knows who owns each of mcp-go's tasks.
type taskOwners struct {
	mu    sync.Mutex
	known map[string]*task
	// starting finds a task by the message that made it, for a task that the gate did not plan.
	starting map[*server.RequestProtocolInfo]*task
	// used is by owner, by tenant and, under "", in all. It includes the tasks that are being created.
	used    map[string]usage
	sweptAt time.Time
}

func newTaskOwners() *taskOwners {
	return &taskOwners{known: map[string]*task{}, starting: map[*server.RequestProtocolInfo]*task{}, used: map[string]usage{}}
}

type task struct {
	owner, tenant string
	// ledger is what the call needed. Its owner may have other tokens, which must have as much.
	ledger  *rule.Ledger
	expires time.Time
	// message is nil for a task that a client asked the gate for. Only those count, and only those are shown over HTTP.
	message *server.RequestProtocolInfo
	bytes   int
	// settled is set once the task's place is filled or given back.
	settled bool
}

func (t *taskOwners) count(of *task, sign int) {
	if of.message != nil {
		return
	}
	for _, key := range []string{of.owner, of.tenant, ""} {
		used := t.used[key]
		used.tasks += sign
		used.bytes += sign * of.bytes
		t.used[key] = used
		if used.tasks == 0 {
			delete(t.used, key)
		}
	}
}

// sweep forgets the tasks that have expired, once a second at most.
func (t *taskOwners) sweep(now time.Time) {
	if now.Sub(t.sweptAt) < time.Second {
		return
	}
	t.sweptAt = now
	for id, known := range t.known {
		if !now.Before(known.expires) {
			delete(t.known, id)
			delete(t.starting, known.message)
			t.count(known, -1)
		}
	}
}

// reserve takes a place, for adopt to fill or release to give back.
func (t *taskOwners) reserve(planned *task, now time.Time) *auth.Error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sweep(now)
	for key, quota := range map[string]usage{planned.owner: callerQuota, planned.tenant: tenantQuota, "": serverQuota} {
		if t.used[key].tasks >= quota.tasks {
			return answer.Refusef(auth.ReasonRateLimited, "until their ttl ends, a caller may have %d tasks, a tenant %d and the server %d",
				callerQuota.tasks, tenantQuota.tasks, serverQuota.tasks)
		}
		if t.used[key].bytes >= quota.bytes && planned.bytes > 0 {
			return answer.Refusef(auth.ReasonRateLimited, "until their ttl ends, a caller's tasks may keep %d MiB of arguments, a tenant's %d and the server's %d",
				callerQuota.bytes>>20, tenantQuota.bytes>>20, serverQuota.bytes>>20)
		}
	}
	t.count(planned, 1)
	return nil
}

func (t *taskOwners) adopt(created *task, id string, now time.Time, ttl time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sweep(now)
	created.settled, created.expires = true, now.Add(ttl)
	t.known[id] = created
	if created.message != nil {
		t.starting[created.message] = created
	}
}

func (t *taskOwners) release(planned *task) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !planned.settled {
		planned.settled = true
		t.count(planned, -1)
	}
}

// find returns nil for a task that is unknown or has expired.
func (t *taskOwners) find(id string, now time.Time) *task {
	t.mu.Lock()
	defer t.mu.Unlock()
	if known := t.known[id]; known != nil && now.Before(known.expires) {
		return known
	}
	return nil
}

// startedBy returns the ledger of the task that message made, or nil.
func (t *taskOwners) startedBy(message *server.RequestProtocolInfo) *rule.Ledger {
	t.mu.Lock()
	defer t.mu.Unlock()
	if started := t.starting[message]; started != nil {
		return started.ledger
	}
	return nil
}
