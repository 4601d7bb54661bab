package mcpgo

import (
	"reflect"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
)

// CountRegistrations starts the count that Registrations reports.
func (s *Server) CountRegistrations() {
	var f reflectx.Fields
	notify := reflectx.PointerTo[func()](&f, reflect.ValueOf(s.MCPServer).Elem(), "beforeCapabilityRegistration")
	if f.Missing != nil {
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

// OnListChanged has notify called when the server tells its clients that the tools or prompts have changed.
// A server with that capability does so before its Add method returns, on the same goroutine.
func (s *Server) OnListChanged(notify func()) { s.listeners.Store(&listWatcher{notify}, struct{}{}) }

// listWatcher is a listener that has subscribed to those two lists.
type listWatcher struct{ notify func() }

func (w *listWatcher) NotificationChannel() chan<- mcp.JSONRPCNotification {
	w.notify()
	return make(chan mcp.JSONRPCNotification, 1)
}

func (*listWatcher) SubscriptionFilter() (mcp.SubscriptionFilter, bool) {
	return mcp.SubscriptionFilter{ToolsListChanged: true, PromptsListChanged: true}, true
}

func (*listWatcher) SetSubscriptionFilter(mcp.SubscriptionFilter) {}
func (*listWatcher) Initialize()                                  {}
func (*listWatcher) Initialized() bool                            { return true }
func (*listWatcher) SessionID() string                            { return "" }
