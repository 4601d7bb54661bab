// Package httpserver provides the HTTP serving code that the gate and the authorization
// server share: the listener and its TLS certificate, the public URL, Host and Origin
// checks, trusted proxies, rate limits and JSON responses.
package httpserver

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

// StreamHandler is a handler whose event streams must be ended before its server can shut down.
type StreamHandler interface {
	http.Handler
	EndStreams()
}

// Serve serves handler until ctx ends, over TLS unless certificate is nil. Then it
// ends the streams and gives running calls ten seconds to finish.
func Serve(ctx context.Context, listener net.Listener, handler StreamHandler, certificate *Certificate, logger *slog.Logger) error {
	// A WriteTimeout would cut streams off, so the gate sets a deadline for each write instead.
	srv := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       readTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	if certificate == nil {
		go func() { failed <- srv.Serve(listener) }()
	} else {
		timer := clock.From(ctx)
		srv.TLSConfig = &tls.Config{
			MinVersion: tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
				return certificate.current(timer.Now(), logger), nil
			},
		}
		go func() { failed <- srv.ServeTLS(listener, "", "") }()
	}
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	handler.EndStreams()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	if err := srv.Shutdown(ctx); err != nil {
		return errors.Join(errors.New("calls were still running at shutdown"), srv.Close())
	}
	return nil
}
