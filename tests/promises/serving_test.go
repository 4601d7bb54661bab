package promises_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestRunLetsCallsFinish(t *testing.T) {
	onBothAdaptersIn(t, version2025, func(t *testing.T, s setup) {
		listener := mcptest.Must(net.Listen("tcp", "127.0.0.1:0"))
		srv := s.newServer(options{}, nil)
		guard := mcptest.Must(srv.guard(t.Context(), mcpguard.Config{
			Transport: mcpguard.TransportHTTP, HTTP: mcpguard.HTTPConfig{Listener: listener}, Logger: quiet,
		}))
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		streamEnded := make(chan struct{})
		srv.add(item{Tool: "slow", Handler: func(ctx context.Context, _ request) (string, error) {
			stop()
			<-streamEnded
			return fmt.Sprint(ctx.Err()), nil
		}})
		stopped := make(chan error)
		go func() { stopped <- guard.Run(ctx) }()

		c := s.client(t, "http://"+listener.Addr().String()+"/mcp").Connect()
		stream := c.Listen()
		go func() {
			defer close(streamEnded)
			stream.ExpectEnd()
		}()
		mcptest.Equal(t, c.Tool("slow", nil).Text(), "<nil>")
		mcptest.Equal(t, <-stopped, nil)
	})
}

// writeCertificate writes a new self-signed pair for 127.0.0.1, and returns a client that trusts it alone.
func writeCertificate(t *testing.T, certFile, keyFile string) *http.Client {
	key := mcptest.Must(ecdsa.GenerateKey(elliptic.P256(), nil))
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	der := mcptest.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	mcptest.Equal(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600), nil)
	err := os.WriteFile(
		keyFile,
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: mcptest.Must(x509.MarshalPKCS8PrivateKey(key))}),
		0o600,
	)
	mcptest.Equal(t, err, nil)
	roots := x509.NewCertPool()
	roots.AddCert(mcptest.Must(x509.ParseCertificate(der)))
	return &http.Client{
		Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true, DisableKeepAlives: true},
	}
}

func TestRunServesTLSAndPicksUpARenewal(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		certFile := filepath.Join(t.TempDir(), "cert.pem")
		keyFile := filepath.Join(t.TempDir(), "key.pem")
		c := mcptest.Client{T: t, Client: mcpclient.Client{V2026: s.v2026, HTTP: writeCertificate(t, certFile, keyFile)}}
		config := configFrom(
			t,
			"MCP_TLS_CERT_FILE="+certFile,
			"MCP_TLS_KEY_FILE="+keyFile,
			"MCP_TRANSPORT_TYPE=http",
			"MCP_AUTH_MODE=jwt",
			"MCP_AUTH_SECRET_KEY="+secret,
		)
		log := new(mcptest.Log)
		timer := new(clock.Clock)
		config.Logger = slog.New(slog.NewTextHandler(log, nil))
		config.HTTP.Listener = mcptest.Must(net.Listen("tcp", "127.0.0.1:0"))
		guard := mcptest.Must(s.newGuard(clock.NewContext(t.Context(), timer), config))
		ctx, stop := context.WithCancel(t.Context())
		var serving sync.WaitGroup
		defer serving.Wait()
		defer stop()
		serving.Go(func() { _ = guard.Run(ctx) })
		base := "https://" + config.HTTP.Listener.Addr().String()
		c.URL = base + "/mcp"
		c.Call("tools/list", nil).HasStatus(401).Challenge(base + "/.well-known/")
		mcptest.Contains(t, log.String(), "url="+c.URL)

		mcptest.Equal(t, os.WriteFile(keyFile, nil, 0o600), nil)
		timer.Advance(time.Minute)
		c.Call("tools/list", nil).HasStatus(401)
		mcptest.Contains(t, log.String(), "the earlier certificate stays in use")

		c.HTTP = writeCertificate(t, certFile, keyFile)
		timer.Advance(time.Minute)
		c.Token = mcptest.Must(mcptest.Must(auth.NewJWT(config.JWT)).Mint(auth.Context{ClientID: "ann"}, time.Hour))
		c.Connect().Call("tools/list", nil).OK()
	})
}

func TestReadiness(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		store := newFlakyStore(t)
		var keysDown atomic.Bool
		keysDown.Store(true)
		key := mcptest.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
		host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			if !keysDown.Load() {
				fmt.Fprintf(w, `{"keys":[%s]}`, mcptest.Must(jose.PublicJWK("k", key.Public())))
			}
		}))
		defer host.Close()
		f := s.start(t, mcpguard.Config{Store: store, AppKeys: true, OAuth: auth.OAuthConfig{JWKSURI: host.URL}})
		ready := func(status int) string {
			return strings.TrimSpace(string(f.at("/readyz").With("Host", "probe.test").Send(http.MethodGet, "").HasStatus(status).Body))
		}
		mcptest.Equal(t, ready(503), `{"status":"unavailable","keys":"unavailable","store":"ok"}`)
		keysDown.Store(false)
		f.Advance(time.Second)
		mcptest.Equal(t, ready(200), `{"status":"ok","keys":"ok","store":"ok"}`)
		store.down.Store(true)
		f.Advance(time.Second)
		mcptest.Equal(t, ready(503), `{"status":"unavailable","keys":"ok","store":"unavailable"}`)
		f.at("/healthz").Send(http.MethodGet, "").HasStatus(200)
	})
}
