package httpclient

import (
	"fmt"
	"strings"
	"testing"
)

func TestParseSecureURL(t *testing.T) {
	for ok, urls := range map[bool][]string{
		true:  {"https://a.test/x", "http://LOCALHOST:1", "http://127.0.0.2", "http://[::1]:1"},
		false: {"", "a.test", "https://", "ftp://localhost", "http://a.test", "http://localhost.a.test", "http://0.0.0.0", "https://u:hunter2@a.test", "https://a.test#"},
	} {
		for _, raw := range urls {
			if _, err := ParseSecureURL(raw); (err == nil) != ok || strings.Contains(fmt.Sprint(err), "hunter2") {
				t.Errorf("%q: %v", raw, err)
			}
		}
	}
}

func TestCanonicalURL(t *testing.T) {
	for raw, want := range map[string]string{
		"HTTPS://A.test:443/Mcp/": "https://a.test/Mcp", "http://[::1]:80/": "http://[::1]",
		"https://a.test:80/a%2Fb?q": "https://a.test:80/a%2Fb?q", "api://App/": "api://App/",
	} {
		if got := CanonicalURL(raw); got != want {
			t.Errorf("Canonical(%q) = %q, want %q", raw, got, want)
		}
	}
}

func TestHostname(t *testing.T) {
	for authority, want := range map[string]string{"a": "a", "a:1": "a", "[::1]": "::1", "[::1]:1": "::1"} {
		if got := Hostname(authority); got != want {
			t.Errorf("Hostname(%q) = %q, want %q", authority, got, want)
		}
	}
}
