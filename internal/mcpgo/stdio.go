package mcpgo

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// stdioSession is the ID that mcp-go gives stdio's one session.
const stdioSession = "stdio"

const stdioRetryDelay = 100 * time.Millisecond

// ServeStdio serves standard input and output until ctx ends or the input closes.
func (a *Adapter) ServeStdio(ctx context.Context) error {
	a.trackStdioSubscriptions()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go a.deliverToStdio(ctx)
	stdio := server.NewStdioServer(a.server.MCPServer)
	stdio.SetErrorLogger(slog.NewLogLogger(a.policy.Logger().Handler(), slog.LevelError))
	return stdio.Listen(ctx, os.Stdin, os.Stdout)
}

// stdioSubscription is one subscription of the stdio client. mcp-go acknowledges subscriptions and does not keep them.
type stdioSubscription struct {
	uri string
	// listen is the subscriptions/listen request that made it, or nil for resources/subscribe.
	listen *listenRequest
}

type listenRequest struct{ id any }

type stdioSubscriptions struct {
	mu  sync.Mutex
	all []stdioSubscription
	// pending holds those with an update to send. Updates to one resource merge, since mcp-go drops what overflows its queue.
	pending []stdioSubscription
	wake    chan struct{}
}

// add reports false if the subscription's request, or the session, has too many already.
func (s *stdioSubscriptions) add(added stdioSubscription) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	siblings := 0
	for _, other := range s.all {
		if other == added {
			return true
		}
		if other.listen == added.listen {
			siblings++
		}
	}
	if siblings == rpc.MaxSubscriptions {
		return false
	}
	s.all = append(s.all, added)
	return true
}

func (s *stdioSubscriptions) remove(matches func(stdioSubscription) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.all = slices.DeleteFunc(s.all, matches)
	s.pending = slices.DeleteFunc(s.pending, matches)
}

func (a *Adapter) trackStdioSubscriptions() {
	onStdio := func(ctx context.Context) bool {
		session := server.ClientSessionFromContext(ctx)
		return a.server.Serves(ctx) && session != nil && session.SessionID() == stdioSession
	}
	add := func(added stdioSubscription) {
		if !a.stdio.add(added) {
			a.policy.Logger().Warn("a subscription beyond the limit is ignored", "limit", rpc.MaxSubscriptions)
		}
	}
	hooks := a.server.GetHooks()
	hooks.AddAfterSubscribe(func(ctx context.Context, _ any, request *mcp.SubscribeRequest, _ *mcp.EmptyResult) {
		if onStdio(ctx) {
			add(stdioSubscription{uri: request.Params.URI})
		}
	})
	hooks.AddAfterUnsubscribe(func(ctx context.Context, _ any, request *mcp.UnsubscribeRequest, _ *mcp.EmptyResult) {
		if onStdio(ctx) {
			a.stdio.remove(func(s stdioSubscription) bool { return s == stdioSubscription{uri: request.Params.URI} })
		}
	})
	hooks.AddBeforeSubscriptionsListen(func(ctx context.Context, id any, request *mcp.SubscriptionsListenRequest) {
		if !onStdio(ctx) {
			return
		}
		listen := &listenRequest{id}
		for _, uri := range request.Params.Notifications.ResourceSubscriptions {
			add(stdioSubscription{uri, listen})
		}
		context.AfterFunc(ctx, func() { a.stdio.remove(func(s stdioSubscription) bool { return s.listen == listen }) })
	})
}

// NotifyStdio tells the stdio client that a resource has changed, if it has subscribed.
func (a *Adapter) NotifyStdio(_ context.Context, uri string) {
	s := &a.stdio
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, subscription := range s.all {
		if subscription.uri == uri && !slices.Contains(s.pending, subscription) {
			s.pending = append(s.pending, subscription)
		}
	}
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *stdioSubscriptions) takePending() []stdioSubscription {
	s.mu.Lock()
	defer s.mu.Unlock()
	pending := s.pending
	s.pending = nil
	return pending
}

func (a *Adapter) deliverToStdio(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-a.stdio.wake:
		}
		for _, s := range a.stdio.takePending() {
			a.sendToStdio(ctx, s)
		}
	}
}

// sendToStdio waits while mcp-go's queue is full. Any other error means that the client has gone.
func (a *Adapter) sendToStdio(ctx context.Context, s stdioSubscription) {
	params := map[string]any{"uri": s.uri}
	if s.listen != nil {
		params["_meta"] = map[string]any{rpc.SubscriptionIDKey: s.listen.id}
	}
	for {
		err := a.server.SendNotificationToSpecificClient(stdioSession, mcp.MethodNotificationResourceUpdated, params)
		if !errors.Is(err, server.ErrNotificationChannelBlocked) {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(stdioRetryDelay):
		}
	}
}
