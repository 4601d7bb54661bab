package transport

import (
	"cmp"
	"context"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// needsSession lists every request that the gate knows how to guard, and says whether
// it needs a session before 2026-07-28. Any other request is refused, even if the SDK knows it.
var needsSession = map[string]bool{
	rpc.MethodInitialize:    false,
	rpc.MethodPing:          false,
	rpc.MethodDiscover:      false,
	rpc.MethodListTools:     false,
	rpc.MethodCallTool:      false,
	rpc.MethodListPrompts:   false,
	rpc.MethodGetPrompt:     false,
	rpc.MethodListResources: false,
	rpc.MethodListTemplates: false,
	rpc.MethodReadResource:  false,
	rpc.MethodComplete:      false,
	rpc.MethodListen:        false,
	rpc.MethodSetLogLevel:   true,
	rpc.MethodSubscribe:     true,
	rpc.MethodUnsubscribe:   true,
	rpc.MethodListTasks:     true,
	rpc.MethodGetTask:       true,
	rpc.MethodTaskResult:    true,
	rpc.MethodCancelTask:    true,
}

// findSessionOf checks that the gate knows message's method, and finds its session.
func (x *exchange) findSessionOf(message *rpc.Message) *auth.Error {
	required, known := needsSession[message.Method]
	switch {
	case x.caller == nil && (required || message.AsTask || !known && message.ID != nil):
		return rule.NoCaller()
	case x.caller == nil && message.Method == rpc.MethodListen && message.Resources == nil:
		// A challenge would make a client of public tools sign in.
		return rpc.Refusef(auth.ReasonUnknownMethod, "only a caller who has signed in can listen")
	case message.Method == "":
		required = true // This is a response to a request that the server made in a session.
	case message.AsTask:
		required = true
	case !known && message.ID != nil:
		return rpc.UnknownMethod(message.Method)
	}
	switch {
	case x.since2026 || message.Method == rpc.MethodInitialize:
		return nil
	case x.gate.config.Stateless:
		return refuseWithoutSessions(message)
	}
	return x.findSession(required)
}

// refuseWithoutSessions refuses the messages that a stateless server would acknowledge and then forget.
func refuseWithoutSessions(message *rpc.Message) *auth.Error {
	switch message.Method {
	case rpc.MethodSubscribe, rpc.MethodUnsubscribe:
		return rpc.Refusef(auth.ReasonUnknownMethod, "%s needs a session, and this server keeps none (MCP_SESSION_MODE); use protocol version 2026-07-28", message.Method)
	case "":
		return rpc.Refusef(auth.ReasonSessionRequired, "an answer needs a session, and this server keeps none (MCP_SESSION_MODE)")
	default:
		return nil
	}
}

// dispatch serves a message that has passed the policy.
func (x *exchange) dispatch(body []byte) *auth.Error {
	message := &x.call.Message
	switch {
	case x.caller == nil:
	case message.Method == rpc.MethodTaskResult && message.ID != nil:
		return x.stream(body) // It waits for the task.
	case message.Method == rpc.MethodListen:
		return x.listen(body)
	case x.since2026, x.gate.config.Stateless:
	case message.Method == rpc.MethodInitialize:
		return x.initialize(body)
	case message.Method == rpc.MethodSubscribe:
		return x.subscribe(body)
	case message.Method == rpc.MethodUnsubscribe:
		x.session.subscriber.remove(message.Name)
	}
	return x.forward(x.ctx, body)
}

// initialize opens a session. It displaces an older one only if the SDK accepts the handshake.
func (x *exchange) initialize(body []byte) *auth.Error {
	sessions := x.gate.sessions
	opened, refusal := sessions.open(x.ctx, x.caller)
	if refusal != nil {
		return refusal
	}
	x.session = opened
	refusal = x.forward(x.ctx, body)
	// A client that hangs up must not escape the limit on sessions.
	ctx := context.WithoutCancel(x.ctx)
	if x.response.Header().Get(rpc.SessionHeader) == "" {
		return cmp.Or(sessions.end(ctx, opened.ID), refusal)
	}
	return cmp.Or(sessions.makeRoom(ctx, opened.ID), refusal)
}

// findSession sets x.session if the request names the caller's own. Another
// caller's session is ignored, as though the header had not been sent.
func (x *exchange) findSession(required bool) *auth.Error {
	if x.caller == nil && required {
		return rule.NoCaller()
	}
	if id := first(x.request.Header[rpc.SessionHeader]); id != "" && x.caller != nil {
		found, refusal := x.gate.sessions.find(x.ctx, id, x.caller)
		if refusal != nil {
			return refusal
		}
		x.session = found
	}
	if x.session != nil {
		x.call.SessionID = x.session.ID
	} else if required {
		return rpc.Refusef(auth.ReasonSessionRequired, "Mcp-Session-Id required")
	}
	return nil
}
