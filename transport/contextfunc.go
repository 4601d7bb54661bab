package transport

import (
	"context"
	"net/http"

	"github.com/mcpguard-go/mcpguard/internal/ctxkey"
)

// applyContextFunc lets the program add to the request's context. It must run before anything else uses that context.
func (x *exchange) applyContextFunc() {
	if x.gate.config.ContextFunc == nil {
		return
	}
	original := x.call.Context
	shown := x.request.Clone(original)
	shown.Body = http.NoBody
	shown.GetBody = nil
	for _, name := range x.gate.credentialHeaders {
		delete(shown.Header, name)
	}
	x.call.Context = sameCaller{x.gate.config.ContextFunc(original, shown), original}
	x.request = x.request.WithContext(x.ctx)
}

// sameCaller keeps ContextFunc from naming a caller for a request that has no credential.
type sameCaller struct {
	context.Context
	original context.Context
}

func (c sameCaller) Value(key any) any {
	switch key.(type) {
	case ctxkey.Caller, ctxkey.Tenant:
		return c.original.Value(key)
	}
	return c.Context.Value(key)
}
