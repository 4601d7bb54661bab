package storetest

import (
	"bytes"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
)

// Fault is what a Proxy does to traffic.
type Fault int32

// The faults. A connection that has hung stays hung, as after a network partition.
const (
	None Fault = iota
	Hang
	// LoseReply closes one connection instead of forwarding the reply to a request that
	// contains Marker.
	LoseReply
)

// Marker is the text that triggers LoseReply.
const Marker = "lose-the-reply"

// Proxy stands between a store and its server, so that a test breaks only its own connections.
type Proxy struct {
	// URL is the server's, with the proxy as its host.
	URL *url.URL
	// Stop closes every connection and refuses new ones.
	Stop func()

	fault atomic.Int32
}

// NewProxy starts a proxy to the server at address.
func NewProxy(t *testing.T, address string) *Proxy {
	t.Helper()
	parsed, err := url.Parse(address)
	Must(t, err)
	if parsed.Port() == "" {
		t.Fatal("the server's URL needs a host and a port")
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	target := parsed.Host
	p := &Proxy{URL: parsed}
	parsed.Host = listener.Addr().String()
	var group sync.WaitGroup
	group.Go(func() { p.serve(listener, target, &group) })
	p.Stop = func() {
		_ = listener.Close()
		group.Wait()
	}
	t.Cleanup(p.Stop)
	return p
}

// Set changes the fault.
func (p *Proxy) Set(fault Fault) { p.fault.Store(int32(fault)) }

func (p *Proxy) serve(listener net.Listener, target string, group *sync.WaitGroup) {
	for {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		defer client.Close()
		server, err := net.Dial("tcp", target)
		if err != nil {
			continue
		}
		defer server.Close()
		l := &link{proxy: p}
		group.Go(func() { l.forward(client, server, true) })
		group.Go(func() { l.forward(server, client, false) })
	}
}

type link struct {
	proxy           *Proxy
	hung, dropReply atomic.Bool
}

func (l *link) forward(from, to net.Conn, isRequest bool) {
	buffer := make([]byte, 64<<10)
	for {
		n, err := from.Read(buffer)
		if Fault(l.proxy.fault.Load()) == Hang {
			l.hung.Store(true)
		}
		switch {
		case l.hung.Load():
			if err != nil {
				return
			}
		case err != nil || !isRequest && l.dropReply.Load():
			_ = to.Close()
			return
		default:
			if isRequest && bytes.Contains(buffer[:n], []byte(Marker)) && l.proxy.fault.CompareAndSwap(int32(LoseReply), int32(None)) {
				l.dropReply.Store(true)
			}
			_, _ = to.Write(buffer[:n])
		}
	}
}
