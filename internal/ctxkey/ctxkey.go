// Package ctxkey holds the context keys that more than one package reads.
package ctxkey

// Caller is the key of the request's *auth.Context, which must not be changed.
type Caller struct{}

// Tenant is the key of the request's *TenantValue.
type Tenant struct{}

// TenantValue is a valid tenant ID, or the reason why there is none.
type TenantValue struct {
	ID      string
	Problem error
}

// Store is the key of the request's state.Store.
type Store struct{}
