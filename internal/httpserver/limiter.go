package httpserver

import (
	"net/http"
	"net/netip"
	"strconv"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

// Beyond this many keys, the one that has been quiet longest starts afresh.
const maxKeys = 50_000

// Limiter gives each key a bucket that holds a minute's requests. A nil Limiter allows everything.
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

// Take counts one request, and returns a function that takes it back. If key
// has none left, it counts nothing and returns how long until it has.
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

// ClientAddress is the key of a sender who is not known: its IPv4 address or IPv6 /64.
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

// RetryAfter returns wait as that header's whole seconds.
func RetryAfter(wait time.Duration) string {
	return strconv.Itoa(int((wait + time.Second - 1) / time.Second))
}
