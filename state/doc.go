// Package state gives a handler storage that belongs to the caller's tenant alone.
//
// [For] returns the view that a tenant's users share, and [ForUser] one that is
// private to the caller. A handler never names a tenant, so it cannot name the
// wrong one:
//
//	err := state.For(ctx).Set(ctx, "item:123", item, state.TTL(time.Hour))
//	err = state.For(ctx).Get(ctx, "item:123", &item)
//
// Values are stored as JSON. [Update] changes one without losing a concurrent
// change, also across processes.
//
// # Errors
//
// Apart from [ErrNotFound] and an error from the function passed to [Update], a view's
// errors are of type *auth.Error. If a handler returns one, the client gets the matching
// error code and none of the store's details.
//
// # Limits
//
// A key is 1 to 1,024 bytes of UTF-8 without NUL. A value is at most 1 MiB of
// JSON. A batch has at most 1,000 items and 16 MiB, a page at most 1,000 items
// and 4 MiB.
//
// # Stores
//
// A view is backed by a [Store], which [Open] selects by URL. The memory store is built
// in. Other drivers, such as state/sqlite, [Register] a scheme when they are imported, and
// state/statetest checks any implementation.
package state
