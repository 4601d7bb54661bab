package httpclient

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
)

const maxPublicFetchBytes = 32 << 10

// ErrRefused is wrapped by the errors for a URL, an address or a size that is not allowed.
var ErrRefused = errors.New("refused")

// Network resolves and dials hosts. Tests replace it; the zero value uses the real network.
type Network struct {
	Resolve func(ctx context.Context, network, host string) ([]netip.Addr, error)
	Dial    func(ctx context.Context, network, address string) (net.Conn, error)
	TLS     *tls.Config
}

// PublicFetcher fetches small documents from untrusted https URLs. To prevent server-side
// request forgery, it connects only to public addresses, follows no redirect and uses no
// proxy.
type PublicFetcher struct{ client *http.Client }

// NewPublicFetcher returns a fetcher on n.
func NewPublicFetcher(n Network) PublicFetcher {
	if n.Resolve == nil {
		n.Resolve = net.DefaultResolver.LookupNetIP
		n.Dial = new(net.Dialer).DialContext
	}
	return PublicFetcher{&http.Client{
		Timeout:       Timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			DialContext:            n.dialPublic,
			TLSClientConfig:        n.TLS,
			DisableKeepAlives:      true,
			MaxResponseHeaderBytes: maxPublicFetchBytes,
			TLSHandshakeTimeout:    Timeout,
		},
	}}
}

// dialPublic dials the same address that it has checked, which defeats DNS rebinding.
func (n Network) dialPublic(ctx context.Context, network, address string) (conn net.Conn, err error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	literal, err := netip.ParseAddr(host)
	addrs := []netip.Addr{literal}
	if err != nil {
		addrs, err = n.Resolve(ctx, "ip", host)
		if err != nil {
			return nil, err
		}
	}
	if len(addrs) == 0 || slices.ContainsFunc(addrs, notPublic) {
		return nil, fmt.Errorf("%w: the host's address is not public", ErrRefused)
	}
	for _, addr := range addrs[:min(len(addrs), 4)] {
		conn, err = n.Dial(ctx, network, net.JoinHostPort(addr.Unmap().String(), port))
		if err == nil {
			break
		}
	}
	return conn, err
}

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	// special lists the special-purpose blocks that netip has no method for, and Azure's host address.
	special = func() (blocks []netip.Prefix) {
		for _, block := range []string{
			"0.0.0.0/8", "100.64.0.0/10", "168.63.129.16/32", "192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "198.18.0.0/15",
			"198.51.100.0/24", "203.0.113.0/24", "240.0.0.0/4", "2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20",
		} {
			blocks = append(blocks, netip.MustParsePrefix(block))
		}
		return blocks
	}()
)

func notPublic(addr netip.Addr) bool {
	addr = addr.Unmap()
	return !addr.IsGlobalUnicast() || addr.IsPrivate() || addr.Is6() && !globalIPv6.Contains(addr) ||
		slices.ContainsFunc(special, func(block netip.Prefix) bool { return block.Contains(addr) })
}

// Get returns the document at url and the response's Cache-Control header.
func (f PublicFetcher) Get(ctx context.Context, url string) (body []byte, cacheControl string, err error) {
	if parsed, err := ParseURL(url); err != nil || parsed.Scheme != "https" {
		return nil, "", fmt.Errorf("%w: the URL is not a plain https one", ErrRefused)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, "", err
	}
	request.Header.Set("Accept", "application/json")
	response, err := f.client.Do(request)
	if err != nil {
		return nil, "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, "", &StatusError{URL: url, Status: response.StatusCode}
	}
	body, err = io.ReadAll(io.LimitReader(response.Body, maxPublicFetchBytes+1))
	if err == nil && len(body) > maxPublicFetchBytes {
		err = fmt.Errorf("%w: the document is larger than %d bytes", ErrRefused, maxPublicFetchBytes)
	}
	return body, response.Header.Get("Cache-Control"), err
}
