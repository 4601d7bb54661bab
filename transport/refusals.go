package transport

import (
	"encoding/json"
	"net/http"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

const maxEchoedIDBytes = 1 << 10

// refuse answers with refusal. If a stream has begun, that is its last event.
func (r *responder) refuse(refusal *auth.Error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case !r.begun && !r.done:
		r.writeRefusal(refusal)
	case r.streaming:
		_ = r.sendEvent(r.errorResponse(refusal)) // A client that has gone needs no response.
	}
}

func (r *responder) writeRefusal(refusal *auth.Error) {
	r.withdrawSession()
	r.begun = true
	r.done = true
	x := r.exchange
	header := r.w.Header()
	if x.call.Message.Kind == rpc.Route {
		x.setRefusalHeaders(header, rpc.RouteStatus(refusal), refusal)
		writeRouteRefusal(r.w, refusal)
		return
	}
	status := rpc.Status(refusal, x.since2026)
	switch {
	case rpc.NeedsStepUp(refusal) && !x.gate.config.Discovery.NoStepUp:
		status = http.StatusForbidden
	case status == http.StatusOK && x.call.Message.ID == nil && refusal.Reason != auth.ReasonInternalError:
		// A notification has no response, so only the status can say that it was refused.
		status = http.StatusBadRequest
	}
	header.Del("Connection")
	x.setRefusalHeaders(header, status, refusal)
	httpserver.WriteJSON(r.w, status, r.errorResponse(refusal))
}

type errorResponse struct {
	JSONRPC string          `json:"jsonrpc"`
	ID      json.RawMessage `json:"id"`
	Error   rpc.Error       `json:"error"`
}

func (r *responder) errorResponse(refusal *auth.Error) errorResponse {
	id := r.exchange.call.Message.ID
	if len(id) > maxEchoedIDBytes || !json.Valid(id) {
		id = nil
	}
	return errorResponse{rpc.Version, id, rpc.ErrorOf(refusal)}
}
