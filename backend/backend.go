// Package backend is the one place where a tool gets a credential for an outgoing call.
//
// A tool asks [For] for the configured backend, and that for an HTTP client or
// a token. It never reads a header or a file, so it runs unchanged wherever the
// operator says that credentials come from; see [Source].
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

// NewContext returns a context in which For gives b. The guard does this for
// the backend in its configuration; do it yourself in a tool's test.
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

// URL returns path, such as "/items?page=2", below the backend's URL. Escape users' text in it.
func (b *Backend) URL(path string) string { return b.base + "/" + strings.TrimPrefix(path, "/") }

// Token returns the caller's credential for the backend. Prefer Client, which
// sends it nowhere else. With no credential, the error matches auth.ErrUnauthorized.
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

// Client returns a client that sends the caller's credential to the backend's
// origin, and to no other, also across redirects. A request fails as Token does.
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
	// ctx names the caller, whatever context a request has.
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
			_ = r.Body.Close() // A RoundTripper must, even on an error.
		}
		return nil, err
	}
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+token.Reveal())
	return t.next.RoundTrip(r)
}

// staysAtOrigin checks every hop: a stranger that redirects back to the backend
// would otherwise choose a request to be made with the caller's credential.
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
