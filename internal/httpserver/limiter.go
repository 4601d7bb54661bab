package httpserver

import (
	"net/http"
	"net/netip"
	"strconv"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

// maxKeys limits memory use. Beyond it, the least recently used key loses its bucket.
const maxKeys = 50_000

// Limiter limits the request rate for each key, with a token bucket that holds one
// minute's requests. A nil Limiter allows everything.
type Limiter struct {
	perMinute int
	buckets   *lru.Cache[string, *rate.Limiter]
}

// NewLimiter returns nil unless perMinute is positive.
func NewLimiter(perMinute int) *Limiter {
	if perMinute <= 0 {
		return nil
	}
	buckets, _ := lru.New[string, *rate.Limiter](maxKeys) // The error is only for a size below one.
	return &Limiter{perMinute, buckets}
}

// Take counts one request for key, and returns a function that refunds it. If key is over
// its limit, Take counts nothing and returns how long to wait.
func (l *Limiter) Take(key string, now time.Time) (wait time.Duration, undo func()) {
	if l == nil {
		return 0, func() {}
	}
	bucket, ok := l.buckets.Get(key)
	if !ok {
		bucket = rate.NewLimiter(rate.Limit(float64(l.perMinute)/60), l.perMinute)
		if earlier, raced, _ := l.buckets.PeekOrAdd(key, bucket); raced {
			bucket = earlier
		}
	}
	if bucket.AllowN(now, 1) {
		// A negative count puts a token back.
		return 0, func() { bucket.AllowN(now, -1) }
	}
	missing := 1 - bucket.TokensAt(now)
	return max(time.Duration(missing/float64(bucket.Limit())*float64(time.Second)), time.Millisecond), func() {}
}

// ClientAddress returns the rate-limit key of an unauthenticated client: its IPv4 address
// or IPv6 /64 prefix.
func ClientAddress(r *http.Request) string {
	remote, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		return r.RemoteAddr
	}
	if addr := remote.Addr().Unmap(); addr.Is4() {
		return addr.String()
	}
	return netip.PrefixFrom(remote.Addr().WithZone(""), 64).Masked().String()
}

// RetryAfter formats wait for the Retry-After header, rounded up to whole seconds.
func RetryAfter(wait time.Duration) string {
	return strconv.Itoa(int((wait + time.Second - 1) / time.Second))
}
