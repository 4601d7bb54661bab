// Package observe reports the library's operations to an observer, for tracing and metrics.
package observe

import "context"

// The operations.
const (
	Authenticate = "authenticate"
	Decide       = "decide"
	FetchKeys    = "fetch_keys"
	StoreGet     = "store.get"
	StoreList    = "store.list"
	StoreWrite   = "store.write"
)

// The outcomes of an operation. The reason for a refusal is also an outcome.
const (
	OK       = "ok"
	NotFound = "not_found"
	Conflict = "conflict"
	Failed   = "error"
)

// Func is called when an operation begins, and returns a function to call when it ends. A
// nil Func observes nothing.
type Func func(ctx context.Context, operation string) (context.Context, func(outcome string))

// Start calls f, if there is one.
func (f Func) Start(ctx context.Context, operation string) (context.Context, func(outcome string)) {
	if f == nil {
		return ctx, func(string) {}
	}
	return f(ctx, operation)
}

type contextKey struct{}

// NewContext returns a context that carries f. Strategies get their observer this way,
// because the guard does not construct them all.
func NewContext(ctx context.Context, f Func) context.Context {
	return context.WithValue(ctx, contextKey{}, f)
}

// From returns the context's Func, or nil.
func From(ctx context.Context) Func {
	f, _ := ctx.Value(contextKey{}).(Func)
	return f
}
