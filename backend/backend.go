// Package backend is the one place where a tool gets a credential for an outgoing call.
//
// A tool calls [For] to get the configured backend, and asks the backend for an HTTP client or a
// token. The tool never reads a header or a file, so it works unchanged with whichever [Source] of
// credentials the operator configures.
package backend

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// Backend is a service that tools call on their caller's behalf. It is safe for concurrent use.
type Backend struct {
	base, origin string
	template     http.Client
	token        func(context.Context, *auth.Context) (string, error)
	upstream     upstreamFunc
}

type contextKey struct{}

// NewContext returns a context in which For returns b. The guard does this for its configured backend;
// call it yourself when testing a tool.
func NewContext(ctx context.Context, b *Backend) context.Context {
	return context.WithValue(b.withUpstream(ctx), contextKey{}, b)
}

// For returns the context's backend. If there is none, every call through the result fails as unauthorized.
func For(ctx context.Context) *Backend {
	if b, ok := ctx.Value(contextKey{}).(*Backend); ok {
		return b
	}
	return &Backend{token: noSource}
}

func noSource(context.Context, *auth.Context) (string, error) {
	return "", noCredential("the operator has not set MCP_BACKEND_SOURCE")
}

// URL appends path, such as "/items?page=2", to the backend's URL. The caller must escape any user input in path.
func (b *Backend) URL(path string) string { return b.base + "/" + strings.TrimPrefix(path, "/") }

// Token returns the caller's credential for the backend. Prefer Client, which sends the credential
// only to the backend. If there is no credential, the error matches auth.ErrUnauthorized.
func (b *Backend) Token(ctx context.Context) (auth.Secret, error) {
	who := identity.Caller(ctx)
	if who == nil {
		return auth.Secret{}, rpc.Raise(ctx, noCredential("there is no caller"))
	}
	token, err := b.token(b.withUpstream(ctx), who)
	if err != nil {
		return auth.Secret{}, rpc.Raise(ctx, err)
	}
	return auth.NewSecret(token), nil
}

// Client returns an HTTP client that sends the caller's credential only to the backend's origin, even
// across redirects. If Token fails, the request fails with the same error.
func (b *Backend) Client(ctx context.Context) *http.Client {
	client := b.template
	next := client.Transport
	if next == nil {
		next = http.DefaultTransport
	}
	client.Transport = &transport{b, ctx, next}
	return &client
}

type transport struct {
	backend *Backend
	// ctx identifies the caller, regardless of the request's own context.
	ctx  context.Context
	next http.RoundTripper
}

func (t *transport) RoundTrip(r *http.Request) (*http.Response, error) {
	if t.backend.origin != "" && !t.staysAtOrigin(r) {
		return t.next.RoundTrip(r)
	}
	token, err := t.backend.Token(t.ctx)
	if err == nil && t.backend.origin == "" {
		err = errors.New("backend: there is no origin to send the credential to; set MCP_BACKEND_URL")
	}
	if err != nil {
		if r.Body != nil {
			_ = r.Body.Close() // A RoundTripper must close the body, even on an error.
		}
		return nil, err
	}
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+token.Reveal())
	return t.next.RoundTrip(r)
}

// staysAtOrigin reports whether r and every redirect before it are at the backend's origin. Otherwise
// another site could redirect back to the backend, and so choose a request that carries the caller's
// credential.
func (t *transport) staysAtOrigin(r *http.Request) bool {
	for r != nil && httpclient.Origin(r.URL) == t.backend.origin && (r.Host == "" || r.Host == r.URL.Host) {
		if r.Response == nil {
			return true
		}
		r = r.Response.Request
	}
	return false
}

func noCredential(why string) *auth.Error {
	return rpc.Refusef(auth.ReasonMissingToken, "no credential for the backend: %s", why)
}

func unavailable(cause error) *auth.Error {
	return &auth.Error{Reason: auth.ReasonUnavailable, Message: "a credential for the backend cannot be had now; try again", Cause: cause}
}
