package mcpgo

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// usage is a number of tasks, and the bytes of arguments that they keep for checking their targets again.
type usage struct{ tasks, bytes int }

var (
	callerQuota = usage{500, 64 << 20}
	tenantQuota = usage{5000, 256 << 20}
	serverQuota = usage{50_000, 1 << 30}
)

// A task that still runs when its lifetime ends is remembered this much longer, so that its owner can be told how it ended.
const expiryGrace = time.Minute

// taskOwners knows who owns each of mcp-go's tasks.
type taskOwners struct {
	mu    sync.Mutex
	known map[string]*task
	// starting finds a task by the message that made it, for a task that the gate did not plan.
	starting map[*server.RequestProtocolInfo]*task
	// reporting finds tasks by the progressKey of their call. reported stands in for
	// those that are forgotten, whose progress may still wait in their session's queue.
	reporting map[string][]*task
	reported  *lru.Cache[string, *task]
	// used holds the usage of each owner, of each tenant and, under "", of the server.
	// It includes the tasks that are being created.
	used    map[string]usage
	sweptAt time.Time
}

func newTaskOwners() *taskOwners {
	reported, _ := lru.New[string, *task](serverQuota.tasks) // The error is only for a size below one.
	return &taskOwners{
		known: map[string]*task{}, starting: map[*server.RequestProtocolInfo]*task{},
		reporting: map[string][]*task{}, reported: reported, used: map[string]usage{},
	}
}

// task does not change after adopt, but for the fields that the owners' lock guards.
type task struct {
	owner, tenant string
	// sessionID is the session that started it, the only one that mcp-go shows it to.
	sessionID string
	// progress is the progressKey of its call, or empty.
	progress string
	// listener is set for a task that a handler started. Its owner and ledger decide who receives the task's progress.
	listener *task
	// ledger holds the checks that the call has passed. The owner's other tokens must pass them too.
	ledger *rule.Ledger
	// message is nil for a task that a client asked for through the gate. Only those
	// count against the quotas, and only those are shown over HTTP.
	message *server.RequestProtocolInfo
	bytes   int
	ttl     time.Duration
	expires time.Time

	// The lock guards these. settled is set once the task's place is filled or given back.
	settled  bool
	forgetAt time.Time
}

// check returns nil if the context's caller owns the task, which may be nil, and passes every check in its ledger.
func (t *task) check(ctx context.Context, overHTTP bool) *auth.Error {
	if t == nil || t.owner != identity.Owner(identity.Caller(ctx)) || overHTTP && t.message != nil {
		return rpc.Refusef(auth.ReasonInvalidArguments, "task not found")
	}
	return t.ledger.Repeat(ctx, rule.SettingsFrom(ctx))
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
		if !now.Before(known.forgetAt) {
			delete(t.known, id)
			delete(t.starting, known.message)
			t.stopReporting(known)
			t.count(known, -1)
		}
	}
}

func (t *taskOwners) stopReporting(forgotten *task) {
	key := forgotten.progress
	if key == "" {
		return
	}
	t.reporting[key] = slices.DeleteFunc(t.reporting[key], func(other *task) bool { return other == forgotten })
	if len(t.reporting[key]) == 0 {
		delete(t.reporting, key)
	}
	var earlier *rule.Ledger
	if stub, ok := t.reported.Peek(key); ok {
		earlier = stub.ledger
	}
	listener := cmp.Or(forgotten.listener, forgotten)
	t.reported.Add(key, &task{owner: listener.owner, ledger: listener.ledger.WithoutTargets(earlier)})
}

// reserve takes a place, for adopt to fill or release to give back.
func (t *taskOwners) reserve(planned *task, now time.Time) *auth.Error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sweep(now)
	for key, quota := range map[string]usage{planned.owner: callerQuota, planned.tenant: tenantQuota, "": serverQuota} {
		if t.used[key].tasks >= quota.tasks {
			return rpc.Refusef(auth.ReasonRateLimited, "until their ttl ends, a caller may have %d tasks, a tenant %d and the server %d",
				callerQuota.tasks, tenantQuota.tasks, serverQuota.tasks)
		}
		if t.used[key].bytes >= quota.bytes && planned.bytes > 0 {
			return rpc.Refusef(auth.ReasonRateLimited, "until their ttl ends, a caller's tasks may keep %d MiB of arguments, a tenant's %d and the server's %d",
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
	created.settled = true
	created.ttl = ttl
	created.expires = now.Add(ttl)
	created.forgetAt = created.expires.Add(expiryGrace)
	if created.progress != "" {
		t.reporting[created.progress] = append(t.reporting[created.progress], created)
	}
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

// end notes that a task has ended, and returns it, or nil if it is unknown.
func (t *taskOwners) end(id string, now time.Time) *task {
	t.mu.Lock()
	defer t.mu.Unlock()
	ended := t.known[id]
	if ended != nil && now.Before(ended.expires) {
		ended.forgetAt = ended.expires
	}
	return ended
}

// recall is like find, but it also returns a task that has just expired, since a notification may announce that.
func (t *taskOwners) recall(id string, now time.Time) *task {
	t.mu.Lock()
	defer t.mu.Unlock()
	if known := t.known[id]; known != nil && now.Before(known.forgetAt) {
		return known
	}
	return nil
}

// find returns nil for a task that is unknown or has expired.
func (t *taskOwners) find(id string, now time.Time) *task {
	if known := t.recall(id, now); known != nil && now.Before(known.expires) {
		return known
	}
	return nil
}

// idsWhere returns the sorted IDs of the tasks that picks accepts.
func (t *taskOwners) idsWhere(picks func(*task) bool) (ids []string) {
	t.mu.Lock()
	for id, known := range t.known {
		if picks(known) {
			ids = append(ids, id)
		}
	}
	t.mu.Unlock()
	slices.Sort(ids)
	return ids
}

// reportingTo returns every task whose call had that progressKey, or its listener.
func (t *taskOwners) reportingTo(key string) []*task {
	t.mu.Lock()
	defer t.mu.Unlock()
	var found []*task
	for _, reporter := range t.reporting[key] {
		found = append(found, cmp.Or(reporter.listener, reporter))
	}
	if stub, ok := t.reported.Peek(key); ok {
		found = append(found, stub)
	}
	return found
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
