package transport

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/state"
)

// A session's ID is a tag of its tenant, a tag of its owner, and a random part. The
// first tag names the store's space and the rest is the key. So a record's existence
// proves who owns the session, and one owner's sessions can be listed by prefix.
const (
	ownerStart  = identity.TagLength
	randomStart = 2 * identity.TagLength
	idLength    = randomStart + 26

	sessionFormat = `{"v":1}`

	// The SDK holds buffers for each session that this process has served.
	maxLiveSessions = 10_000
)

// sessions keeps the owners of sessions in the store, and this process's part of them in memory.
type sessions struct {
	store     state.Store
	idle      time.Duration
	perCaller int
	updates   *hub
	live      *lru.Cache[string, *session]
}

// session is this process's part of a session.
type session struct {
	Session
	// These are derived from the ID once, not on each request.
	header     []string
	space, key string
	owner      identity.Identity

	cancel     context.CancelFunc
	usedAt     atomic.Int64
	subscriber *subscriber
}

func newSessions(config *Config, updates *hub) *sessions {
	// The error is only for a size below one.
	live, _ := lru.NewWithEvict(maxLiveSessions, func(id string, s *session) {
		s.cancel()
		s.subscriber.close()
		config.Adapter.EndSession(id)
	})
	return &sessions{store: config.Store, idle: config.SessionIdleTimeout, perCaller: config.MaxSessionsPerCaller, updates: updates, live: live}
}

func place(id string) (space, key string) { return "session/" + id[:ownerStart], id[ownerStart:] }

// open starts a session.
func (s *sessions) open(ctx context.Context, owner *auth.Context) (*session, *auth.Error) {
	id := identity.Tag(owner.Namespace, owner.TenantID) + identity.Owner(owner) + rand.Text()[:idLength-randomStart]
	space, key := place(id)
	now := clock.Now(ctx)
	if err := s.store.Write(ctx, space, state.Write{Key: key, Value: []byte(sessionFormat), Expires: now.Add(s.idle)}); err != nil {
		return nil, storeFailure(err)
	}
	return s.makeLive(s.newSession(id, owner), now), nil
}

// makeRoom ends the owner's least recently used sessions beyond the limit, but never the new one, id.
// It runs after open, so that the limit also holds when sessions open at the same time.
func (s *sessions) makeRoom(ctx context.Context, id string) *auth.Error {
	space, key := place(id)
	others, err := s.store.List(ctx, space, id[ownerStart:randomStart], "", 2*s.perCaller+1)
	if err != nil {
		return storeFailure(err)
	}
	others = slices.DeleteFunc(others, func(r state.Record) bool { return r.Key == key })
	slices.SortFunc(others, func(a, b state.Record) int { return cmp.Or(b.Expires.Compare(a.Expires), cmp.Compare(a.Key, b.Key)) })
	for _, surplus := range others[min(len(others), s.perCaller-1):] {
		if refusal := s.end(ctx, id[:ownerStart]+surplus.Key); refusal != nil {
			return refusal
		}
	}
	return nil
}

// find returns the session called id and marks it as used. It returns two nils if who does not own it.
func (s *sessions) find(ctx context.Context, id string, who *auth.Context) (*session, *auth.Error) {
	found, live := s.live.Get(id)
	if !live {
		if len(id) != idLength || strings.ContainsFunc(id, func(r rune) bool { return r <= ' ' || r > '~' }) {
			return nil, unknownSession()
		}
		found = s.newSession(id, who)
	}
	// The store is always asked, since another process may have ended the session.
	record, err := s.store.Get(ctx, found.space, found.key)
	if errors.Is(err, state.ErrNotFound) {
		s.live.Remove(id)
		return nil, unknownSession()
	}
	if err != nil {
		return nil, storeFailure(err)
	}
	if found.owner != identity.Of(who) || !live && id[ownerStart:randomStart] != identity.Owner(who) {
		return nil, nil
	}
	// The expiry moves in steps, so that most requests only read.
	now := clock.Now(ctx)
	if expires := now.Add(s.idle); expires.Sub(record.Expires) > min(s.idle/10, time.Minute) {
		err := s.store.Write(ctx, found.space, state.Write{Key: found.key, Value: record.Value, Expires: expires, IfValue: record.Value})
		if errors.Is(err, state.ErrConflict) {
			return nil, unknownSession()
		}
		if err != nil {
			return nil, storeFailure(err)
		}
	}
	if !live {
		found = s.makeLive(found, now)
	}
	found.usedAt.Store(now.Unix())
	return found, nil
}

func (s *sessions) newSession(id string, owner *auth.Context) *session {
	space, key := place(id)
	return &session{
		Session:    Session{ID: id},
		header:     []string{id},
		space:      space,
		key:        key,
		owner:      identity.Of(owner),
		subscriber: s.updates.newSubscriber(tenantOf(owner)),
	}
}

func (s *sessions) makeLive(added *session, now time.Time) *session {
	s.dropIdle(now)
	added.usedAt.Store(now.Unix())
	added.Context, added.cancel = context.WithCancel(context.Background())
	if earlier, raced, _ := s.live.PeekOrAdd(added.ID, added); raced {
		added.cancel()
		return earlier
	}
	return added
}

func (s *sessions) dropIdle(now time.Time) {
	for {
		id, oldest, ok := s.live.GetOldest()
		if !ok || now.Sub(time.Unix(oldest.usedAt.Load()+1, 0)) < s.idle {
			return
		}
		s.live.Remove(id)
	}
}

func (s *sessions) end(ctx context.Context, id string) *auth.Error {
	space, key := place(id)
	if err := s.store.Write(ctx, space, state.Write{Key: key, Delete: true}); err != nil {
		return storeFailure(err)
	}
	s.live.Remove(id)
	return nil
}

func unknownSession() *auth.Error {
	return rpc.Refusef(auth.ReasonUnknownSession, "the session is unknown or has ended; start a new one with initialize")
}

func storeFailure(err error) *auth.Error {
	return &auth.Error{Reason: auth.ReasonUnavailable, Message: "the session store is unavailable; try again", Cause: err}
}
