package transport

import (
	"bytes"
	"net/http"
	"slices"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// With an event store, a GET with an event's ID replays the rest of that event's stream, and no rule
// is asked. A session's owner may have weaker tokens than the one that made a call. So the gate
// seals each event ID, and that of a call's stream opens only for the scopes that made the call.

const lastEventHeader = "Last-Event-Id"

// primingDelay is how long a resumable stream's first event waits for a refusal that would change the status.
const primingDelay = time.Second

// sessionBinding is what the event IDs of a session's own stream are sealed to.
func (x *exchange) sessionBinding() string { return identity.Tag("session stream", x.session.ID) }

// callBinding is what the event IDs of a call's stream are sealed to.
func (x *exchange) callBinding() string {
	held := slices.Compact(slices.Sorted(slices.Values(x.caller.Scopes)))
	return identity.Tag(append([]string{"call stream", x.session.ID}, held...)...)
}

// openLastEventID puts the SDK's own event ID in place of the sealed one that a client has sent in header.
func (x *exchange) openLastEventID(header http.Header) *auth.Error {
	sealed := header.Get(lastEventHeader)
	if sealed == "" || x.request.Method != http.MethodGet {
		delete(header, lastEventHeader)
		return nil
	}
	for _, binding := range []string{x.sessionBinding(), x.callBinding()} {
		if id, err := x.gate.keys.Open(sealed, binding); err == nil {
			x.resumedBinding = binding
			header.Set(lastEventHeader, string(id))
			return nil
		}
	}
	return rpc.Refusef(auth.ReasonInvalidRequest, "Last-Event-ID is not from this session, or is from a call that was made with other scopes")
}

// withSealedID returns the event with its ID sealed.
func (x *exchange) withSealedID(e rpc.Event) rpc.Event {
	if !e.HasID || x.session == nil {
		return e
	}
	binding := x.resumedBinding
	switch {
	case x.request.Method != http.MethodGet:
		binding = x.callBinding()
	case binding == "":
		binding = x.sessionBinding()
	}
	var text []byte
	for line := range bytes.Lines(e.Text) {
		if id, ok := bytes.CutPrefix(line, []byte("id:")); ok {
			line = []byte("id: " + x.gate.keys.Seal(bytes.TrimSpace(id), binding) + "\n")
		}
		text = append(text, line...)
	}
	e.Text = text
	return e
}

// holdPriming keeps back the empty event with which a resumable stream starts, until another follows or primingDelay has passed.
func (r *responder) holdPriming(e rpc.Event) {
	r.priming = bytes.Clone(e.Text)
	timer := clock.From(r.exchange.gate.config.Values)
	r.stopPriming = timer.At(timer.Now().Add(primingDelay), func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.begin()
		r.flush()
	})
}
