package httpclient_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// The resolver and the dialer are fakes: no test here opens a connection.
func TestOnlyPublicAddressesAreDialled(t *testing.T) {
	dialled := func(url string, addresses ...string) (targets []string, err error) {
		fetcher := httpclient.NewPublicFetcher(httpclient.Network{
			Resolve: func(context.Context, string, string) (found []netip.Addr, _ error) {
				for _, address := range addresses {
					found = append(found, netip.MustParseAddr(address))
				}
				return found, nil
			},
			Dial: func(_ context.Context, _, address string) (net.Conn, error) {
				targets = append(targets, address)
				return nil, errors.New("a fake")
			},
		})
		_, _, err = fetcher.Get(t.Context(), url)
		return targets, err
	}
	const public = "1.2.3.4"
	for _, address := range []string{
		"127.0.0.1", "10.0.0.1", "172.16.0.1", "192.168.0.1", "169.254.0.1", "100.64.0.1", "0.0.0.0", "0.0.0.1", "224.0.0.1", "255.255.255.255", "198.18.0.1",
		"::1", "::", "fe80::1", "fd00::1", "fec0::1", "::ffff:10.0.0.1", "64:ff9b::a00:1", "2002:a00:1::", "2001::1", "ff02::1",
	} {
		for url, answers := range map[string][]string{
			"https://client.test/a":                              {address},
			"https://client.test/b":                              {public, address},
			"https://" + net.JoinHostPort(address, "443") + "/c": {public},
		} {
			if targets, err := dialled(url, answers...); targets != nil || err == nil {
				t.Errorf("%s at %v: dialled %v, %v", url, answers, targets, err)
			}
		}
	}
	targets, _ := dialled("http://client.test/a", public)
	mcptest.Equal(t, len(targets), 0)
	targets, _ = dialled("https://client.test:8443/a", public)
	mcptest.Equal(t, fmt.Sprint(targets), "[1.2.3.4:8443]")
}
