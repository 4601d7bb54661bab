package transport

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/observe"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// Hiding a shorter token would only garble the text around it.
const minRedactedBytes = 8

// authenticate finds the caller and counts the request against the rate limits.
// The caller stays nil if the request may go on anonymously.
func (x *exchange) authenticate() *auth.Error {
	x.applyContextFunc()
	ctx, tenantID, refusal := x.identify()
	if ctx != nil {
		x.ctx = ctx
		x.caller = identity.Caller(ctx)
	}
	if refusal != nil && !x.mayBeAnonymous(refusal) {
		return refusal
	}
	x.call.Caller = x.caller
	x.call.Endpoint.TenantID = tenantID
	return x.throttle()
}

// mayBeAnonymous reports whether a request that the strategy refused may go on to the policy without a caller.
func (x *exchange) mayBeAnonymous(refusal *auth.Error) bool {
	noCredential := refusal.Reason == auth.ReasonMissingToken && x.request.Header["Authorization"] == nil
	return noCredential && (x.call.Message.Kind == rpc.Route || x.gate.config.Policy.AdmitsAnonymous())
}

// identify asks the strategy. It returns the call's context with the caller in it, and the tenant that owns the endpoint.
func (x *exchange) identify() (_ context.Context, endpointTenant string, _ *auth.Error) {
	if x.gate.observer == nil {
		return x.identifyBy(x.request)
	}
	observed, done := x.gate.observer(&x.call, observe.Authenticate)
	outcome := string(auth.ReasonInternalError) // This is what is reported if the strategy panics.
	defer func() { done(outcome) }()
	ctx, endpointTenant, refusal := x.identifyBy(x.request.WithContext(observed))
	outcome = rpc.Outcome(refusal)
	return ctx, endpointTenant, refusal
}

func (x *exchange) identifyBy(r *http.Request) (_ context.Context, endpointTenant string, _ *auth.Error) {
	who, err := x.gate.config.Strategy.Authenticate(r)
	if err == nil && who.ClientID == "" && who.Subject == "" {
		err = errors.New("the strategy returned a caller with neither ClientID nor Subject")
	}
	if err != nil {
		// An unknown endpoint is reported first, since signing in would not help.
		endpointTenant, refusal := x.checkEndpoint(nil)
		return nil, endpointTenant, cmp.Or(refusal, x.refusalOfStrategy(err))
	}
	ctx := auth.NewContext(&x.call, who)
	endpointTenant, refusal := x.checkEndpoint(identity.Caller(ctx))
	return ctx, endpointTenant, refusal
}

func (x *exchange) refusalOfStrategy(err error) *auth.Error {
	refusal := auth.Error{Reason: auth.ReasonInvalidToken, Message: "the credential was refused", Cause: err}
	if known := rpc.RefusalOf(err); known != nil {
		refusal = *known
	}
	// The program's own strategy may quote the token in its error.
	if refusal.Cause != nil {
		refusal.Cause = errors.New(x.redact(refusal.Cause.Error()))
	}
	return &refusal
}

func (x *exchange) redact(text string) string {
	if token, _ := auth.BearerToken(x.request); len(token) >= minRedactedBytes {
		return strings.ReplaceAll(text, token, "[redacted]")
	}
	return text
}
