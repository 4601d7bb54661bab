package main

import (
	"context"
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

const callbackPath = "/callback"

// callback is a loopback server that waits for one authorization response from the browser.
type callback struct {
	uri, state string

	server *http.Server
	once   sync.Once
	// code and err are set before answered is closed.
	answered chan struct{}
	code     string
	err      error
}

func listenForCallback(port uint16, read func(url.Values) (code string, err error)) (*callback, error) {
	listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port))
	if err != nil {
		return nil, fmt.Errorf("listen for the browser: %w", err)
	}
	c := &callback{uri: "http://" + listener.Addr().String() + callbackPath, state: secrets.Random(), answered: make(chan struct{})}
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+callbackPath, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		// Any page can send the browser here, so a wrong state must not end the wait.
		if subtle.ConstantTimeCompare([]byte(r.URL.Query().Get("state")), []byte(c.state)) != 1 {
			http.Error(w, "This is not the sign-in that mcpguard is waiting for.", http.StatusBadRequest)
			return
		}
		c.once.Do(func() {
			c.code, c.err = read(r.URL.Query())
			close(c.answered)
		})
		if c.err != nil {
			http.Error(w, "You are not signed in. The terminal says why.", http.StatusBadRequest)
			return
		}
		fmt.Fprintln(w, "You can close this tab and return to the terminal.")
	})
	c.server = &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	go c.server.Serve(listener) //nolint:errcheck // It ends when it is closed.
	return c, nil
}

func (c *callback) await(ctx context.Context, timeout time.Duration) (string, error) {
	select {
	case <-c.answered:
		return c.code, c.err
	case <-time.After(timeout):
		return "", fmt.Errorf("the browser did not come back in %v", timeout)
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// close gives the response a second to reach the browser, and then closes any connection
// that the browser keeps open.
func (c *callback) close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if c.server.Shutdown(ctx) != nil {
		_ = c.server.Close()
	}
}
