//go:build unix

package interop

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

const (
	// These are the guard's own timeouts, with room for a busy machine.
	refusalLimit  = 9 * time.Second
	recoveryLimit = 20 * time.Second
	// The proxy waits 25 seconds for a refresh, since the provider may have spent the token.
	renewalLimit = 35 * time.Second
)

type breakable interface {
	Kill()
	Start()
	Freeze()
	Thaw()
}

type outage struct{ begin, end func(breakable) }

// eachOutage runs test for a peer that refuses connections, and for one that takes them and never answers.
func eachOutage(t *testing.T, test func(t *testing.T, o outage)) {
	for name, o := range map[string]outage{"stopped": {breakable.Kill, breakable.Start}, "frozen": {breakable.Freeze, breakable.Thaw}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel() // The test mostly waits for timeouts.
			test(t, o)
		})
	}
}

// A probe is a call and the status that it gets when there is no outage.
type probe struct {
	client    mcpclient.Client
	tool      string
	arguments args
	status    int
}

func (p probe) send(ctx context.Context, want int) (status int, err error) {
	ctx, cancel := context.WithTimeout(ctx, refusalLimit)
	defer cancel()
	answer, err := p.client.Call(ctx, mcp.MethodToolsCall, args{"name": p.tool, "arguments": p.arguments})
	switch {
	case err != nil:
		return 0, err
	case answer.Status != want || (answer.Error == nil) != (want == http.StatusOK):
		return answer.Status, fmt.Errorf("%d %s, want %d", answer.Status, answer.Body, want)
	case want != http.StatusServiceUnavailable:
		return want, nil
	case answer.Header.Get("Retry-After") == "" || answer.Header.Get("WWW-Authenticate") != "":
		return answer.Status, fmt.Errorf("headers = %v, want Retry-After and no challenge", answer.Header)
	case strings.Contains(string(answer.Body), "127.0.0.1"):
		return answer.Status, fmt.Errorf("the answer gives an address away: %s", answer.Body)
	}
	return want, nil
}

// wantUnavailable sends each probe several times at once, so that a queue behind one slow call would show.
func wantUnavailable(t *testing.T, probes map[string]probe) {
	t.Helper()
	began := time.Now()
	var done sync.WaitGroup
	for name, p := range probes {
		for range 4 {
			done.Go(func() {
				if _, err := p.send(t.Context(), http.StatusServiceUnavailable); err != nil {
					t.Errorf("%s: %v", name, err)
				}
			})
		}
	}
	done.Wait()
	t.Logf("the last answer took %v", time.Since(began).Round(time.Millisecond))
}

func wantFormUnavailable(t *testing.T, limit time.Duration, endpoint string, form url.Values) {
	client := harness.LoopbackClient()
	client.Timeout = limit
	response, err := client.PostForm(endpoint, form)
	if err != nil {
		t.Error(err)
		return
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusServiceUnavailable {
		t.Errorf("%s: %s, want 503", endpoint, response.Status)
	}
}

// awaitService waits for each probe's usual status. Until then only 503 is acceptable.
func awaitService(t *testing.T, probes map[string]probe) {
	t.Helper()
	for name, p := range probes {
		harness.Await(t, recoveryLimit, func() error {
			status, err := p.send(t.Context(), p.status)
			if err != nil && status != http.StatusServiceUnavailable {
				t.Fatalf("%s: %v", name, err)
			}
			return err
		})
	}
}

// awaitReadiness polls, because /readyz reuses its answer for a moment.
func awaitReadiness(t *testing.T, server *harness.Process, status int, text string) {
	t.Helper()
	client := harness.LoopbackClient()
	client.Timeout = refusalLimit
	harness.Await(t, recoveryLimit, func() error {
		response, err := client.Get(server.Base + "/readyz")
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		if err == nil && (response.StatusCode != status || !strings.Contains(string(body), text)) {
			return fmt.Errorf("/readyz: %s %s, want %d and %s", response.Status, body, status, text)
		}
		return err
	})
}
