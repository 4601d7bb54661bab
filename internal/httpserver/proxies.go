package httpserver

import (
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

func parseProxies(listed []string, problems *settings.Problems) (blocks []netip.Prefix) {
	for _, text := range listed {
		if addr, err := netip.ParseAddr(text); err == nil {
			text += "/" + strconv.Itoa(addr.BitLen())
		}
		block, err := netip.ParsePrefix(text)
		if err != nil {
			problems.Addf("MCP_TRUSTED_PROXIES", "%q is not an address or a block; use one such as 10.0.0.0/8", text)
		}
		blocks = append(blocks, block)
	}
	return blocks
}

// FromClient returns r with the client's address as its RemoteAddr, if r came through
// trusted proxies. It reads X-Forwarded-For from the right and stops at the first
// untrusted address, because a client can forge the entries to its left.
func (s *Site) FromClient(r *http.Request) *http.Request {
	if s.proxies == nil {
		return r
	}
	peer, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		return r
	}
	client := peer.Addr()
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header["X-Forwarded-For"], ","), ",")) {
		sender, err := netip.ParseAddr(httpclient.Hostname(strings.TrimSpace(hop)))
		if err != nil || !slices.ContainsFunc(s.proxies, func(block netip.Prefix) bool { return block.Contains(client.Unmap()) }) {
			break
		}
		client = sender
	}
	r = r.WithContext(r.Context())
	r.RemoteAddr = netip.AddrPortFrom(client, peer.Port()).String()
	return r
}
