package transport

import (
	"context"
	"slices"
	"sync"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// maxSubscribedBytes bounds the total length of one subscriber's URIs.
const maxSubscribedBytes = 16 << 10

type tenantKey struct{ namespace, id string }

type topic struct {
	tenant tenantKey
	uri    string
}

// hub holds this process's subscriptions. The zero value is ready to use.
type hub struct {
	mu     sync.Mutex
	topics map[topic]map[*subscriber]bool
}

// subscriber is a session or a subscriptions/listen request.
type subscriber struct {
	hub    *hub
	tenant tenantKey
	wake   chan struct{}

	// The hub's lock guards these. Updates to one resource merge, so pending is never longer than uris.
	uris, pending []string
	closed        bool
}

func (h *hub) newSubscriber(tenant tenantKey) *subscriber {
	return &subscriber{hub: h, tenant: tenant, wake: make(chan struct{}, 1)}
}

// publish queues an update for tenant's subscribers of uri. It never blocks.
func (h *hub) publish(tenant tenantKey, uri string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for s := range h.topics[topic{tenant, uri}] {
		if !slices.Contains(s.pending, uri) {
			s.pending = append(s.pending, uri)
		}
		s.signal()
	}
}

func (s *subscriber) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// hasRoom reports whether add would succeed now.
func (s *subscriber) hasRoom(uri string) bool {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	return slices.Contains(s.uris, uri) || s.fitsLocked(uri)
}

func (s *subscriber) fitsLocked(uri string) bool {
	size := len(uri)
	for _, subscribed := range s.uris {
		size += len(subscribed)
	}
	return len(s.uris) < rpc.MaxSubscriptions && size <= maxSubscribedBytes
}

// add subscribes to uri, and reports false if that would pass a limit.
func (s *subscriber) add(uri string) bool {
	h := s.hub
	key := topic{s.tenant, uri}
	h.mu.Lock()
	defer h.mu.Unlock()
	if s.closed || h.topics[key][s] {
		return true
	}
	if !s.fitsLocked(uri) {
		return false
	}
	if h.topics == nil {
		h.topics = map[topic]map[*subscriber]bool{}
	}
	if h.topics[key] == nil {
		h.topics[key] = map[*subscriber]bool{}
	}
	h.topics[key][s] = true
	s.uris = append(s.uris, uri)
	return true
}

func (s *subscriber) remove(uri string) {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.removeLocked(uri)
}

func (s *subscriber) removeLocked(uri string) {
	same := func(other string) bool { return other == uri }
	s.uris = slices.DeleteFunc(s.uris, same)
	s.pending = slices.DeleteFunc(s.pending, same)
	key := topic{s.tenant, uri}
	delete(s.hub.topics[key], s)
	if len(s.hub.topics[key]) == 0 {
		delete(s.hub.topics, key)
	}
}

// close ends all subscriptions, and ignores later ones.
func (s *subscriber) close() {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.closed = true
	for len(s.uris) > 0 {
		s.removeLocked(s.uris[0])
	}
}

// deliver calls send with each updated resource until ctx ends.
func (s *subscriber) deliver(ctx context.Context, send func(uri string)) {
	// Another stream of the session may be waiting for the updates that this one leaves.
	defer s.signal()
	for ctx.Err() == nil {
		if uri, ok := s.next(); ok {
			send(uri)
			continue
		}
		select {
		case <-s.wake:
		case <-ctx.Done():
		}
	}
}

func (s *subscriber) next() (string, bool) {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	if len(s.pending) == 0 {
		return "", false
	}
	uri := s.pending[0]
	s.pending = s.pending[1:]
	return uri, true
}
