package auth

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/ctxkey"
	"github.com/mcpguard-go/mcpguard/tenant"
)

// Kind is the type of credential that a caller presented.
type Kind string

// The kinds of credential.
const (
	// KindToken is an access token. It is the default if a Strategy sets no Kind.
	KindToken Kind = "token"
	// KindAppKey is a key from package appkey. It works only where app keys are allowed.
	KindAppKey Kind = "app_key"
	// KindLocal is the local user, on stdio or with authentication off. It passes every scope check.
	KindLocal Kind = "local"
)

// MainNamespace is the namespace of the server's primary identity source.
const MainNamespace = "main"

// Context describes an authenticated caller.
type Context struct {
	Kind Kind
	// ClientID identifies the calling program.
	ClientID string
	// Subject identifies the user. It equals ClientID when no user is involved.
	Subject string
	Scopes  []string
	// TenantID is a valid tenant ID, or empty.
	TenantID string
	// Namespace is the identity source that issued Subject and TenantID. Callers in
	// different namespaces share nothing, even if those fields are equal. Empty means
	// MainNamespace.
	Namespace string
	Issuer    string
	// Target, if set, is the only target that the credential may act on.
	Target string
	// ExpiresAt is zero for a credential that does not expire. The guard rejects a caller
	// whose credential has expired.
	ExpiresAt time.Time
	Claims    Claims
	// Token is the credential as it was sent.
	Token Secret

	// tenantProblem says why TenantID is empty, in terms of the token's claims.
	tenantProblem error
	// leeway is how long after ExpiresAt a built-in strategy still accepts the token.
	leeway time.Duration
}

var errCallerWithoutTenant = errors.New("the caller has no tenant")

// NewContext returns a context that carries caller and the caller's tenant.
// The guard calls it for each request; call it yourself for work done on a
// caller's behalf outside a request.
func NewContext(ctx context.Context, caller Context) context.Context {
	caller.Scopes = slices.Clone(caller.Scopes)
	if caller.Kind == "" {
		caller.Kind = KindToken
	}
	if caller.Subject == "" {
		caller.Subject = caller.ClientID
	}
	if caller.Namespace == "" {
		caller.Namespace = MainNamespace
	}
	if caller.TenantID != "" {
		caller.tenantProblem = tenant.Validate(caller.TenantID)
		if caller.tenantProblem != nil {
			caller.TenantID = ""
		}
	} else if caller.tenantProblem == nil {
		caller.tenantProblem = errCallerWithoutTenant
	}
	return &callerContext{ctx, caller, ctxkey.TenantValue{ID: caller.TenantID, Problem: caller.tenantProblem}}
}

// FromContext returns a copy of the caller, and false when there is none.
func FromContext(ctx context.Context) (Context, bool) {
	shared, ok := ctx.Value(ctxkey.Caller{}).(*Context)
	if !ok {
		return Context{}, false
	}
	return shared.clone(), true
}

// clone returns a copy of c with its own Scopes, the only field that can be modified
// through a shallow copy.
func (c *Context) clone() Context {
	copied := *c
	copied.Scopes = slices.Clone(c.Scopes)
	return copied
}

// callerContext holds both the caller and the tenant, to save an allocation per request.
type callerContext struct {
	context.Context
	caller Context
	tenant ctxkey.TenantValue
}

func (c *callerContext) Value(key any) any {
	switch key.(type) {
	case ctxkey.Caller:
		return &c.caller
	case ctxkey.Tenant:
		return &c.tenant
	}
	return c.Context.Value(key)
}
