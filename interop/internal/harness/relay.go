package harness

import (
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync"
	"testing"
)

// Relay is a load balancer on loopback that sends each request to the next server in turn.
// It can also simulate an outage of a server that the test cannot stop.
type Relay struct {
	// URL stays the same after Kill and Start.
	URL string

	tb      testing.TB
	address string
	server  *http.Server

	mu      sync.Mutex
	targets []*url.URL
	turn    int
	frozen  bool
}

// StartRelay listens until the test ends. Call Add before the first request.
func StartRelay(tb testing.TB) *Relay {
	tb.Helper()
	r := &Relay{tb: tb, address: "127.0.0.1:0"}
	r.Start()
	r.URL = "http://" + r.address
	tb.Cleanup(r.Kill)
	return r
}

// Add puts the server at base in the rotation.
func (r *Relay) Add(base string) {
	r.tb.Helper()
	target, err := url.Parse(base)
	if err != nil {
		r.tb.Fatal(err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.targets = append(r.targets, target)
}

// Start listens again after Kill.
func (r *Relay) Start() {
	r.tb.Helper()
	listener, err := net.Listen("tcp", r.address)
	if err != nil {
		r.tb.Fatal(err)
	}
	server := &http.Server{Handler: http.HandlerFunc(r.forward), ReadHeaderTimeout: patience}
	r.address = listener.Addr().String()
	r.server = server
	go func() { _ = server.Serve(listener) }() // Kill ends it.
}

// Kill closes the port and every connection.
func (r *Relay) Kill() { _ = r.server.Close() }

// Freeze makes the relay accept new requests and never answer them.
func (r *Relay) Freeze() { r.setFrozen(true) }

// Thaw makes the relay forward new requests again.
func (r *Relay) Thaw() { r.setFrozen(false) }

func (r *Relay) setFrozen(frozen bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.frozen = frozen
}

func (r *Relay) forward(w http.ResponseWriter, request *http.Request) {
	r.mu.Lock()
	target := r.targets[r.turn%len(r.targets)]
	frozen := r.frozen
	r.turn++
	r.mu.Unlock()
	if frozen {
		select {
		case <-request.Context().Done():
		case <-r.tb.Context().Done():
		}
		return
	}
	// Without full duplex, an early response would cut off the request body that is still being forwarded.
	_ = http.NewResponseController(w).EnableFullDuplex()
	proxy := httputil.ReverseProxy{Transport: loopbackOnly{}, Rewrite: func(p *httputil.ProxyRequest) {
		p.SetURL(target)
		p.Out.Host = p.In.Host
	}}
	proxy.ServeHTTP(w, request)
}
