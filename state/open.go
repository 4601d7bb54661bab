package state

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"
)

type openFunc = func(ctx context.Context, url string) (Store, error)

var (
	driversMu sync.RWMutex
	drivers   = map[string]openFunc{"memory": openMemory}
)

// driverPackages names the package below this one that registers each scheme.
var driverPackages = map[string]string{
	"sqlite":     "sqlite",
	"postgres":   "postgres",
	"postgresql": "postgres",
	"redis":      "redis",
	"rediss":     "redis",
}

// RFC 3986, section 3.1.
var schemeSyntax = regexp.MustCompile(`^[a-z][a-z0-9+.-]*$`)

// Register makes Open call open for URLs with the given scheme. open gets the
// whole URL, trimmed and with the scheme in lower case. A driver calls Register
// from init. It panics if open is nil, or the scheme is malformed or taken.
func Register(scheme string, open func(ctx context.Context, url string) (Store, error)) {
	scheme = normalScheme(scheme)
	if !schemeSyntax.MatchString(scheme) || open == nil {
		panic(`state: Register needs a bare scheme, such as "sqlite", and an open function`)
	}
	driversMu.Lock()
	defer driversMu.Unlock()
	if drivers[scheme] != nil {
		panic("state: Register called twice for the scheme " + scheme)
	}
	drivers[scheme] = open
}

// Open returns the store that url names; the caller closes it. The scheme's
// case and surrounding spaces do not matter, and no error shows a password.
//
// "" and "memory:" give a new store in memory. It holds 64 MiB for a tenant and
// 1 GiB in all, of which tenants may use three quarters;
// "memory:?tenant_bytes=N&total_bytes=N" sets other limits. Any other scheme
// needs its driver imported.
func Open(ctx context.Context, url string) (Store, error) {
	scheme, rest, hasColon := strings.Cut(url, ":")
	scheme = normalScheme(scheme)
	rest = strings.TrimSpace(rest)
	if !hasColon && (scheme == "" || scheme == "memory") {
		return openMemory(ctx, "memory:")
	}
	if !hasColon || !schemeSyntax.MatchString(scheme) {
		// The error does not quote the URL, because a password could be anywhere in it.
		return nil, errors.New(`state: the URL has no scheme; write it like "memory:" or "sqlite:PATH"`)
	}
	open, err := driverFor(scheme)
	if err != nil {
		return nil, err
	}
	store, err := open(ctx, scheme+":"+rest)
	if err != nil {
		return nil, fmt.Errorf("state: open the %s store: %w", scheme, hidePasswords(err, rest))
	}
	return store, nil
}

func normalScheme(scheme string) string { return strings.ToLower(strings.TrimSpace(scheme)) }

func driverFor(scheme string) (openFunc, error) {
	driversMu.RLock()
	defer driversMu.RUnlock()
	if open := drivers[scheme]; open != nil {
		return open, nil
	}
	if name, ok := driverPackages[scheme]; ok {
		return nil, fmt.Errorf(
			`state: the %s driver is not in this program; add import _ "github.com/mcpguard-go/mcpguard/state/%s"`, scheme, name)
	}
	return nil, fmt.Errorf("state: unknown scheme %q; use one of %s, or import a driver that registers it",
		scheme, strings.Join(slices.Sorted(maps.Keys(drivers)), ", "))
}
