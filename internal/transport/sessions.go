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
	"github.com/mcpguard-go/mcpguard/internal/updates"
	"github.com/mcpguard-go/mcpguard/state"
)

// A session's ID is a tag of its tenant, a tag of its owner, and a random part.
// It is stored in a space for the tenant under the rest, so the record's mere
// existence names the owner, and one owner's sessions can be listed.
const (
	ownerStart  = identity.TagLength
	randomStart = 2 * identity.TagLength
	idLength    = randomStart + 26

	sessionFormat = `{"v":1}`

	// mcp-go holds buffers for each session that this process has served.
	maxLiveSessions = 10_000
)

// sessions keeps the owners of sessions in the store, and this process's part of them in memory.
type sessions struct {
	store     state.Store
	idle      time.Duration
	perCaller int
	updates   *updates.Hub
	live      *lru.Cache[string, *session]
}

// session is this process's part of a session.
type session struct {
	id string
	// These follow from the ID, and are kept to spare each request the work.
	header     []string
	space, key string
	owner      identity.Identity

	// ctx ends when the session does, and the session's streams with it.
	ctx        context.Context
	cancel     context.CancelFunc
	usedAt     atomic.Int64
	subscriber *updates.Subscriber
	// stream is the latest of its open GET requests, or nil.
	stream atomic.Pointer[exchange]
}

func newSessions(config Config, release func(id string)) *sessions {
	// The error is only for a size below one.
	live, _ := lru.NewWithEvict(maxLiveSessions, func(id string, s *session) {
		s.cancel()
		s.subscriber.Close()
		release(id)
	})
	return &sessions{store: config.Store, idle: config.SessionIdle, perCaller: config.SessionsPerCaller, updates: config.Updates, live: live}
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

// makeRoom ends the least recently used of an owner's sessions beyond the limit, but not the new one, id.
// Coming after open, it keeps the limit when sessions open at the same time.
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

// find returns the session called id and marks it as used. For a stranger it returns neither session nor refusal.
func (s *sessions) find(ctx context.Context, id string, who *auth.Context) (*session, *auth.Error) {
	found, live := s.live.Get(id)
	if !live {
		if len(id) != idLength || strings.ContainsFunc(id, func(r rune) bool { return r <= ' ' || r > '~' }) {
			return nil, unknownSession()
		}
		found = s.newSession(id, who)
	}
	// The store has the last word, since another process may have ended the session.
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

// ownedBy returns the IDs of the sessions that owner has used in this process.
func (s *sessions) ownedBy(owner string) []string {
	return slices.DeleteFunc(s.live.Keys(), func(id string) bool { return id[ownerStart:randomStart] != owner })
}

func (s *sessions) newSession(id string, owner *auth.Context) *session {
	space, key := place(id)
	return &session{id: id, header: []string{id}, space: space, key: key, owner: identity.Of(owner), subscriber: s.updates.NewSubscriber(tenantOf(owner))}
}

func (s *sessions) makeLive(added *session, now time.Time) *session {
	s.dropIdle(now)
	added.usedAt.Store(now.Unix())
	added.ctx, added.cancel = context.WithCancel(context.Background())
	if earlier, raced, _ := s.live.PeekOrAdd(added.id, added); raced {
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
