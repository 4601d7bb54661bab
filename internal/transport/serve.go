package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
)

const (
	headerTimeout   = 10 * time.Second
	readTimeout     = 30 * time.Second
	idleTimeout     = 2 * time.Minute
	shutdownTimeout = 10 * time.Second
	maxHeaderBytes  = 64 << 10
)

// Serve serves the gate until ctx ends, over TLS unless certificate is nil. Then it
// ends the streams and gives calls under way ten seconds to finish.
func (g *Gate) Serve(ctx context.Context, listener net.Listener, certificate *Certificate) error {
	// No WriteTimeout: it would cut streams off. The responder bounds each write.
	srv := &http.Server{
		Handler:           g,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       readTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(g.Logger.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	if certificate == nil {
		go func() { failed <- srv.Serve(listener) }()
	} else {
		srv.TLSConfig = &tls.Config{
			MinVersion: tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
				return certificate.current(clock.Now(g.Shared), g.Logger), nil
			},
		}
		go func() { failed <- srv.ServeTLS(listener, "", "") }()
	}
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	g.EndStreams()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	if err := srv.Shutdown(ctx); err != nil {
		return errors.Join(errors.New("calls were still running at shutdown"), srv.Close())
	}
	return nil
}
