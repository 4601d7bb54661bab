package mcpgo

import (
	"reflect"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"
)

// CountRegistrations starts the count that Registrations reports.
func (s *Server) CountRegistrations() {
	var f fields
	notify := pointerTo[func()](&f, reflect.ValueOf(s.MCPServer).Elem(), "beforeCapabilityRegistration")
	if f.err() != nil {
		return
	}
	s.registrations = new(atomic.Uint64)
	earlier := *notify
	*notify = func() {
		s.registrations.Add(1)
		if earlier != nil {
			earlier()
		}
	}
}

// Registrations returns a number that grows just before a tool, resource, template or prompt is added.
// If mcp-go does not report that, counted is false and anything may have changed.
func (s *Server) Registrations() (count uint64, counted bool) {
	if s.registrations == nil {
		return 0, false
	}
	return s.registrations.Load(), true
}

// OnBroadcast has notify called whenever the server notifies all its clients, on the sender's goroutine.
// A server that announces changes to a list does so before its Add method returns.
func (s *Server) OnBroadcast(notify func()) { s.listeners.Store(&broadcastWatcher{notify}, struct{}{}) }

// broadcastWatcher is a listener that has subscribed to nothing. mcp-go asks it about each broadcast.
type broadcastWatcher struct{ notify func() }

func (w *broadcastWatcher) SubscriptionFilter() (mcp.SubscriptionFilter, bool) {
	w.notify()
	return mcp.SubscriptionFilter{}, true
}

func (*broadcastWatcher) SetSubscriptionFilter(mcp.SubscriptionFilter)        {}
func (*broadcastWatcher) Initialize()                                         {}
func (*broadcastWatcher) Initialized() bool                                   { return true }
func (*broadcastWatcher) NotificationChannel() chan<- mcp.JSONRPCNotification { return nil }
func (*broadcastWatcher) SessionID() string                                   { return "" }
