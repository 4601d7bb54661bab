package state

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
)

const (
	defaultSpaceBytes = 64 << 20
	defaultTotalBytes = 1 << 30
	// recordOverhead is about what a record costs in the memory store's indexes.
	recordOverhead = 192
)

// quota counts the bytes in a memory store against its limits.
type quota struct {
	tenantLimit, totalLimit int64

	bySpace        map[string]int64
	tenants, total int64
}

// fullError is an ErrFull that names the limit. Its text is safe to send to a client.
type fullError struct {
	limit string
	bytes int64
}

func (e *fullError) Error() string {
	return fmt.Sprintf("%v: %s is %d bytes", ErrFull, e.limit, e.bytes)
}

func (e *fullError) Unwrap() error { return ErrFull }

func parseQuota(memoryURL string) (*quota, error) {
	address, query, _ := strings.Cut(memoryURL, "?")
	settings, err := url.ParseQuery(query)
	if err != nil || address != "memory:" && address != "memory://" {
		return nil, errors.New(`write the URL as "memory:" or "memory:?tenant_bytes=N&total_bytes=N"`)
	}
	q := &quota{tenantLimit: defaultSpaceBytes, totalLimit: defaultTotalBytes, bySpace: map[string]int64{}}
	limits := map[string]*int64{"tenant_bytes": &q.tenantLimit, "total_bytes": &q.totalLimit}
	for name, values := range settings {
		limit := limits[name]
		if limit == nil {
			return nil, fmt.Errorf("unknown setting %q; there are tenant_bytes and total_bytes", name)
		}
		*limit, err = strconv.ParseInt(values[0], 10, 64)
		if err != nil || *limit <= 0 || len(values) > 1 {
			return nil, fmt.Errorf("%s must be one positive number of bytes, such as %d", name, defaultSpaceBytes)
		}
	}
	return q, nil
}

func recordCost(space, key string, value []byte) int64 {
	return int64(len(space) + len(key) + len(value) + recordOverhead)
}

// admit returns an error if growing space by growth bytes would exceed a limit.
func (q *quota) admit(space string, growth int64) error {
	isTenant := strings.HasPrefix(space, tenantSpacePrefix)
	// A quarter of the total is reserved for the library's sessions and OAuth records, and
	// a small tenant_bytes does not shrink their spaces.
	allTenantsLimit := q.totalLimit - q.totalLimit/4
	librarySpaceLimit := max(q.tenantLimit, defaultSpaceBytes)
	switch {
	case growth <= 0:
		return nil
	case isTenant && q.bySpace[space]+growth > q.tenantLimit:
		return &fullError{"the limit for one tenant (tenant_bytes)", q.tenantLimit}
	case isTenant && q.tenants+growth > allTenantsLimit:
		return &fullError{"the limit for all tenants (three quarters of total_bytes)", allTenantsLimit}
	case !isTenant && q.bySpace[space]+growth > librarySpaceLimit:
		return &fullError{"the limit for one space (tenant_bytes, and at least 64 MiB)", librarySpaceLimit}
	case q.total+growth > q.totalLimit:
		return &fullError{"the limit in all (total_bytes)", q.totalLimit}
	}
	return nil
}

// charge adds bytes, which may be negative, to what space uses.
func (q *quota) charge(space string, bytes int64) {
	q.total += bytes
	if strings.HasPrefix(space, tenantSpacePrefix) {
		q.tenants += bytes
	}
	q.bySpace[space] += bytes
	if q.bySpace[space] == 0 {
		delete(q.bySpace, space)
	}
}
